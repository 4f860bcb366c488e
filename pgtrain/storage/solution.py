"""Write the checkpoint of an optimal policy without torch, whose import can take longer than the solving.

The file is what `torch.save` writes: a zip of one pickle, and of the bytes of each tensor that it names.
"""

import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from pgtrain.env import Array, Env
from pgtrain.policies.solution_table import SolutionTable
from pgtrain.spaces import Spaces
from pgtrain.storage import catalogue
from pgtrain.storage.files import replacing
from pgtrain.storage.fingerprint import fingerprint_of
from pgtrain.storage.model_record import model_record

STORAGES = {
    "bool": "Bool",
    "uint8": "Byte",
    "int8": "Char",
    "int16": "Short",
    "int32": "Int",
    "int64": "Long",
    "float16": "Half",
    "float32": "Float",
    "float64": "Double",
}
PROTOCOL = 2


def write_solution(path: Path, table: SolutionTable, env: Env, spaces: Spaces, more: dict[str, Any]) -> None:
    """`checkpoint.read` gives what `checkpoint.contents` would for the `Solution` with this table."""
    options = {"floor": 0.0} | table.options
    policy = {"class": "pgtrain.models.solution.Solution", "spaces": spaces.as_dict(), "options": options}
    contents = model_record(env, fingerprint_of(env)) | {
        "greedy": "logits" not in table.buffers,
        "policy": catalogue.plain(policy),
        "state_dict": {f"policy.{name}": array for name, array in table.buffers.items()},
    }
    arrays: list[Array] = []
    pickled = pickle.PROTO + bytes([PROTOCOL]) + _pickled(contents | more, arrays) + pickle.STOP
    records = {"data.pkl": pickled, "byteorder": b"little", "version": b"3\n"}
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in (
            records | {f"data/{key}": item.tobytes() for key, item in enumerate(arrays)}
        ).items():
            archive.writestr(zipfile.ZipInfo(f"archive/{name}"), data)


def _pickled(value: Any, arrays: list[Array]) -> bytes:
    """The opcodes that make this value, with a tensor for each array in its dicts. They join `arrays`."""
    if isinstance(value, dict):
        items = b"".join(_pickled(part, arrays) for item in value.items() for part in item)
        return pickle.EMPTY_DICT + pickle.MARK + items + pickle.SETITEMS
    if not hasattr(value, "dtype"):
        return pickle.dumps(value, PROTOCOL)[2:-1]
    array = np.array(value, np.asarray(value).dtype.newbyteorder("<"), order="C")
    key, strides = str(len(arrays)), tuple(stride // array.itemsize for stride in array.strides)
    arrays.append(array)

    def plain(*values: Any) -> bytes:
        return b"".join(_pickled(item, arrays) for item in values)

    kind = _named("torch", f"{STORAGES[array.dtype.name]}Storage")
    storage = _tuple(plain("storage") + kind + plain(key, "cpu", array.size)) + pickle.BINPERSID
    hooks = _named("collections", "OrderedDict") + pickle.EMPTY_TUPLE + pickle.REDUCE
    arguments = _tuple(storage + plain(0, array.shape, strides, False) + hooks)
    return _named("torch._utils", "_rebuild_tensor_v2") + arguments + pickle.REDUCE


def _named(module: str, name: str) -> bytes:
    return pickle.GLOBAL + f"{module}\n{name}\n".encode()


def _tuple(items: bytes) -> bytes:
    return pickle.MARK + items + pickle.TUPLE
