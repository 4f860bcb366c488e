"""A model that is read from a table of transitions."""

import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pgtrain.checks import InputError, number, optional

from . import table_arrays, table_csv
from .tabular import Contents, Tabular


@dataclass
class TableModel(Tabular):
    """With terminal states or a discount the objective is the return, and otherwise the average reward."""

    path: str | Path | None = None
    discount: float | None = None
    encoding: str | None = None
    """Of a CSV in a legacy code page, such as cp1251. Only the names depend on it."""
    contents: Contents | None = field(default=None, repr=False, metadata={"read_from": "path"})
    """What the file held. A checkpoint keeps this, and so does not need the file."""

    def __post_init__(self) -> None:
        self.discount = optional(number, "env.discount", self.discount, above=0, at_most=1) or 1.0
        if self.contents is None:
            if self.path is None:
                raise InputError("env=table needs a file: give env.path=model.csv, or an .npz.")
            file = Path(self.path).expanduser()
            is_arrays = file.suffix.lower() == ".npz"
            self.contents = table_arrays.read(file) if is_arrays else table_csv.read(file, self.encoding)
        self._hold(self.contents, episodic=False)
        self._checksum = zlib.crc32(repr((self.state_names, self.action_names)).encode())

    def facts(self) -> dict[str, Any]:
        return super().facts() | {"names": self._checksum}
