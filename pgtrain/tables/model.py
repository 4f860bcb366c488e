"""A model that is read from a table of transitions."""

import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from pgtrain.env import Array
from pgtrain.inputs.checks import InputError, number, one_of, optional
from pgtrain.spaces import Hints
from pgtrain.tables import from_arrays, from_csv
from pgtrain.tables.objective import ending_at_goals, starting_at
from pgtrain.tables.tabular import Contents, Tabular


@dataclass
class TableModel(Tabular):
    """A model read from a table of transitions.

    With terminal states or a discount the objective is the return, and otherwise the average reward.

    Args:
        path: a CSV with the columns state, action, next_state, probability and reward; or such an .xlsx;
            or an .npz or .mat of P and R.
        discount: a step.
        encoding: of a CSV in a legacy code page, such as cp1251. Only the names depend on it.
        contents: what the file held. A checkpoint keeps this, and so does not need the file.
        objective: average, total or discounted. By default it follows the table and the discount.
        start: the name of the first state. By default, the first with rows.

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
    start: Any = None

    def __post_init__(self) -> None:
        undiscounted = self.discount == 1
        self.discount = optional(number, "env.discount", self.discount, above=0, at_most=1) or 1.0
        if self.objective is not None:
            one_of("env.objective", self.objective, ("average", "total", "discounted"))
            if (self.objective == "discounted") != (self.discount < 1):
                raise InputError(
                    "env.objective=discounted goes with an env.discount below 1: give both or neither."
                )
        if self.contents is None:
            if self.path is None:
                raise InputError("env=table needs a file: give env.path=model.csv, or an .npz.")
            file = Path(self.path).expanduser()
            is_arrays = file.suffix.lower() in (".npz", ".mat")
            self.contents = from_arrays.read(file) if is_arrays else from_csv.read(file, self.encoding)
            if self.discount == 1 and self.objective is None:
                self.contents = ending_at_goals(self.contents, undiscounted)
        if self.start is not None:
            self.contents = starting_at(self.contents, self.start)
        if self.objective == "total":
            self.contents = ending_at_goals(self.contents, episodic=True)
        self._hold(self.contents, episodic=False)
        if self.objective == "total" and not self.episodic:
            raise InputError("env.objective=total needs an end, and the table has none: give env.discount.")
        if self.objective == "average" and self.episodic:
            raise InputError("env.objective=average needs a table with no end: give rows for every state.")
        self._checksum = zlib.crc32(repr((self.state_names, self.action_names)).encode())

    def outlook(self, state: Array, action: Array, weights: Array) -> tuple[float, float]:
        weights[:] = 0.0
        self.weigh(state, action, weights)
        total = 0.0
        for event in range(len(weights)):
            total += weights[event]
        if len(self.duration) == 0 or self.terminal[state[0]]:
            return total, 1.0
        return total, self.duration[self.first[state[0] * self.choices + action[0]]]

    def policy_hints(self) -> Hints:
        return replace(super().policy_hints(), names=self._checksum)
