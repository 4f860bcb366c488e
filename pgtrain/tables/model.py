"""A model that is read from a table of transitions."""

import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path

from pgtrain.inputs.checks import InputError, number, optional
from pgtrain.spaces import Hints
from pgtrain.tables import from_arrays, from_csv
from pgtrain.tables.tabular import Contents, Tabular


@dataclass
class TableModel(Tabular):
    """A model read from a table of transitions.

    With terminal states or a discount the objective is the return, and otherwise the average reward.

    Args:
        path: a CSV with the columns state, action, next_state, probability and reward; or an .npz of P and R.
        discount: a step.
        encoding: of a CSV in a legacy code page, such as cp1251. Only the names depend on it.
        contents: what the file held. A checkpoint keeps this, and so does not need the file.

    Example:
        >>> rows = "state,action,next_state,probability,reward", "new,run,old,1,5", "old,renew,new,1,-2"
        >>> _ = Path("machine.csv").write_text("\\n".join(rows))
        >>> TableModel("machine.csv").action_names
        ['run', 'renew']
    """

    path: str | Path | None = None
    discount: float | None = None
    encoding: str | None = None
    contents: Contents | None = field(default=None, repr=False, metadata={"read_from": "path"})

    def __post_init__(self) -> None:
        self.discount = optional(number, "env.discount", self.discount, above=0, at_most=1) or 1.0
        if self.contents is None:
            if self.path is None:
                raise InputError("env=table needs a file: give env.path=model.csv, or an .npz.")
            file = Path(self.path).expanduser()
            is_arrays = file.suffix.lower() == ".npz"
            self.contents = from_arrays.read(file) if is_arrays else from_csv.read(file, self.encoding)
        self._hold(self.contents, episodic=False)
        self._checksum = zlib.crc32(repr((self.state_names, self.action_names)).encode())

    def policy_hints(self) -> Hints:
        return replace(super().policy_hints(), names=self._checksum)
