"""Read a table model from an .npz, or from a .mat as MDPtoolbox lays it out."""

import logging
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import io, sparse

from pgtrain.core.checks import InputError, first_line
from pgtrain.tables.from_arrays import contents_from
from pgtrain.tables.pickled import matrices_in
from pgtrain.tables.tabular import Contents

log = logging.getLogger(__name__)
MOST_BYTES = 2_000_000_000
KEYS = ("P", "R", "start", "terminal")
DISCOUNTS = ("discount", "discount_factor", "gamma", "beta")


def read(path: Path, action_axis: int | None, has_objective: bool) -> Contents:
    is_matlab = path.suffix.lower() == ".mat"
    try:
        names, arrays = _of_matlab(path) if is_matlab else _of_numpy(path)
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from error
        raise InputError(
            f"Cannot read {path} ({first_line(error)}): save arrays of numbers, or lists of sparse matrices, "
            "with np.savez or MATLAB's save -v7."
        ) from error
    if not {"P", "R"} <= set(names):
        mend = "np.savez(path, P=[a matrix for each action], R=rewards)" if "indptr" in names else "P and R"
        raise InputError(f"{path} holds {', '.join(names)}: give {mend}, and optionally start and terminal.")
    for name in (name for name in names if name.lower() in DISCOUNTS and not has_objective):
        raise InputError(f"{path} holds {name}, which is not read: give env.discount, or env.objective.")
    if unused := [name for name in names if name not in KEYS]:
        log.warning("%s: ignored %s. Only P, R, start and terminal are read.", path, ", ".join(unused))
    return contents_from(path, arrays, action_axis, usual=2 if is_matlab else 0)


def _require_fit(path: Path, size: float) -> None:
    if size > MOST_BYTES:
        raise InputError(f"{path} holds over {MOST_BYTES:,} bytes: give sparse matrices, or a CSV.")


def _of_numpy(path: Path) -> tuple[list[str], dict[str, Any]]:
    with zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        wanted, arrays = members.keys() & KEYS, dict[str, Any]()
        _require_fit(path, sum(members[name].file_size for name in wanted))
        for name in wanted:
            with archive.open(members[name]) as file:
                is_first = npy.read_magic(file) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0)(file)
                _require_fit(path, np.prod(shape, dtype=float) * dtype.itemsize)
                if dtype.hasobject:
                    arrays[name] = matrices_in(file)
                else:
                    file.seek(0)
                    arrays[name] = npy.read_array(file, allow_pickle=False)
    return list(members), arrays


def _of_matlab(path: Path) -> tuple[list[str], dict[str, Any]]:
    with path.open("rb") as file:
        listed = io.whosmat(file)
        dense = (shape for name, shape, kind in listed if name in KEYS and kind != "sparse")
        _require_fit(path, sum(8 * np.prod(shape, dtype=float) for shape in dense))
        held = io.loadmat(file, variable_names=KEYS)
    return [name for name, *_ in listed], {name: _as_numpy(name, held[name]) for name in held.keys() & KEYS}


def _as_numpy(name: str, value: Any) -> Any:
    """MATLAB may keep a cell for each action. Its vectors have two axes, and it drops a last axis of one."""
    if sparse.issparse(value):
        return [value] if name == "P" else value
    if value.dtype == object:
        return list(value.ravel())
    if name == "P":
        return np.atleast_3d(value)
    return value if name == "R" else value.ravel()
