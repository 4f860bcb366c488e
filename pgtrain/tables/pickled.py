"""Read the list of SciPy sparse matrices that `np.savez` pickles, without running what a pickle names.

Every class and function in it becomes an inert record, and the matrices are rebuilt from those.
"""

import pickle
from typing import IO, Any

import numpy as np
from scipy import sparse

from pgtrain.env import Array


class _Record:
    name = ""
    arguments: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type:
        return type("Record", (_Record,), {"name": name})


def matrices_in(file: IO[bytes]) -> list[Any]:
    """From an .npy of objects, past its header. Any other content raises an error."""
    *_, items = _Unpickler(file).load().state
    return [_matrix(item) for item in items]


def _array(record: _Record) -> Array:
    _, shape, kind, is_fortran, data = record.state
    dtype = np.dtype(kind.state[1] + kind.arguments[0])
    if dtype.kind not in "biuf":
        raise ValueError("it holds objects that are not numbers")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if is_fortran else "C")


def _matrix(record: Any) -> Any:
    name, parts = (record.name, record.state) if isinstance(record, _Record) else ("", {})
    form = name.partition("_")[0]
    if form in ("csr", "csc"):
        arrays = tuple(_array(parts[key]) for key in ("data", "indices", "indptr"))
        return (sparse.csr_array if form == "csr" else sparse.csc_array)(arrays, parts["_shape"])
    if form == "coo":
        places = parts.get("coords") or (parts["row"], parts["col"])
        return sparse.coo_array((_array(parts["data"]), tuple(map(_array, places))), parts["_shape"])
    if name == "_reconstruct":
        return _array(record)
    raise ValueError("it holds objects other than csr, csc or coo matrices")
