"""A model that is read from a table of transitions."""

import logging
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from pgtrain.core.checks import InputError, number, one_of, optional, whole
from pgtrain.spaces import Hints
from pgtrain.tables import from_sheet
from pgtrain.tables.keys import ending_at_goals, objective_for, starting_at
from pgtrain.tables.tabular import Contents, Tabular

log = logging.getLogger(__name__)


def _axis(value: object) -> int | None:
    return optional(whole, "env.action_axis", value, at_most=2)


@dataclass
class TableModel(Tabular):
    """A model read from a table of transitions.

    With terminal states or a discount the objective is the return, and otherwise the average reward.

    Args:
        path: a CSV or .xlsx with the columns state, action, next_state, probability and reward; or an .npz
            or .mat of P and R.
        discount: a step.
        encoding: of a CSV in a legacy code page, such as cp1251. Only the names depend on it.
        contents: what the file held. A checkpoint keeps this, and so does not need the file.
        objective: average, total or discounted. By default it follows the table and the discount.
        start: the name of the first state. By default, the first with rows.
        sheet: the name of the workbook's sheet to read. By default, the visible one that holds a table.
        action_axis: of P: 0, 1 or 2. By default P's shape decides, or else the file's format.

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
    objective: str | None = None
    start: Any = field(default=None, metadata={"kept_as": "start_name"})
    """It goes in as a name, and is then the state itself, as in every model."""
    sheet: str | None = None
    action_axis: int | None = None

    @classmethod
    def of(cls, P: Any, R: Any, terminal: Any = None, **keys: Any) -> Self:
        """From arrays in memory.

        Args:
            P: (actions, states, next states), or a list with one matrix an action, which may be sparse.
            R: (states,), (states, actions), or as `P`.
            terminal: a boolean for each state.
            keys: the model's other arguments.

        Example:
            >>> TableModel.of(P=[np.eye(2), np.ones((2, 2)) / 2], R=[0, 1], discount=0.9).choices
            2
        """
        from pgtrain.tables.from_arrays import contents_from

        arrays = {"P": P, "R": R} | ({} if terminal is None else {"terminal": terminal})
        contents = contents_from("TableModel.of", arrays, _axis(keys.get("action_axis")))
        objective = objective_for(contents, keys.get("discount"), keys.pop("objective", None))
        return cls(contents=contents, objective=objective, **keys)

    def __post_init__(self) -> None:
        discount = optional(number, "env.discount", self.discount, above=0, at_most=1)
        self.discount = discount or 1.0
        if self.objective is not None:
            one_of("env.objective", self.objective, ("average", "total", "discounted"))
        if self.objective == "discounted" and self.discount == 1:
            raise InputError("env.objective is discounted: give an env.discount below 1, such as 0.95.")
        if self.contents is None:
            self.contents = self._read(has_objective=discount is not None or self.objective is not None)
            self.objective = objective_for(self.contents, discount, self.objective)
        contents = ending_at_goals(self.contents) if self.objective == "total" else self.contents
        self.start_name = self.start
        if isinstance(self.start, np.ndarray):  # From `dataclasses.replace`, which passes the state itself.
            is_default = self.start[0] == np.argmax(contents["start"])
            self.start_name = None if is_default else contents["states"][self.start[0]]
        if self.start_name is not None:
            contents = starting_at(contents, self.start_name)
        self._hold(contents, episodic=False)
        self._check_objective()
        self._checksum = zlib.crc32(repr((self.state_names, self.action_names)).encode())

    def _check_objective(self) -> None:
        if self.objective == "total" and not self.episodic:
            raise InputError("env.objective=total needs an end, and the table has none: give env.discount.")
        if self.objective == "average" and self.discount != 1:
            log.warning("env.discount is below 1, so the objective is the return and not the average.")
        elif self.objective == "average" and self.episodic:
            raise InputError(
                "env.objective=average needs a table with no end: give every state rows, and mark none done."
            )
        if self.episodic and len(self.duration):
            log.warning("The table's durations play no part in a return, which is discounted by the step.")

    def _read(self, has_objective: bool) -> Contents:
        if self.path is None:
            raise InputError("env=table needs a file: give env.path=model.csv, or an .xlsx, .npz or .mat.")
        file = Path(self.path).expanduser()
        if file.suffix.lower() not in (".npz", ".mat"):
            return from_sheet.read(file, self.encoding, None if self.sheet is None else str(self.sheet))
        from pgtrain.tables import array_files  # SciPy takes a while to import.

        return array_files.read(file, _axis(self.action_axis), has_objective)

    def policy_hints(self) -> Hints:
        return replace(super().policy_hints(), names=self._checksum)
