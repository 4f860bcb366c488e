"""Any Gymnasium environment, as a simulator."""

import logging
from collections.abc import Callable
from contextlib import closing, nullcontext
from dataclasses import dataclass
from typing import Any

from pgtrain.core.checks import InputError, call, first_line, flag, one_of
from pgtrain.env import Env
from pgtrain.gym import layers
from pgtrain.gym.copies import CopyPool, Handling, SingleCopy, new_copy
from pgtrain.gym.dry_run import GymDryRun
from pgtrain.gym.instances import maker_of_copies
from pgtrain.gym.masks import Masks, find_masks
from pgtrain.gym.model import GymModel
from pgtrain.gym.source import NO_TIME_LIMIT, GymSource, IsVector
from pgtrain.gym.toy_text import ToyText, UnusableTable
from pgtrain.gym.vector import VectorGym
from pgtrain.simulators.external.copies import Copies
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.simulators.external.global_streams import private_streams
from pgtrain.simulators.external.workers import SharedCopies

log = logging.getLogger(__name__)
OBJECTIVES = ("total", "average")


def make(
    id: Any = None,
    use_table: bool = True,
    trust_table: bool = False,
    objective: str | None = None,
    **options: Any,
) -> Env:
    """A Gymnasium environment as a pgtrain model.

    Args:
        id: a registered id, `module:Id`, a function that makes the environment, or an environment.
            It may be a `VectorEnv`.
        use_table: whether to run from its table `P`, if it has a faithful one. That gives exact figures.
        trust_table: use `P` even under a wrapper or subclass that could depart from it.
        objective: "average" for the long-run reward per unit time, with `info["duration"]` as a step's time.
        options: `kwargs` for the environment; `max_steps`, its time limit; the objective's `discount`;
            `kpis`, the entries of `info` to report; and limits on those, `at_least` and `at_most`.

    Example:
        >>> make("CartPole-v1", max_steps=200).spaces.choices
        2
    """
    flag("env.trust_table", trust_table)
    one_of("env.objective", objective or "total", OBJECTIVES)
    try:
        return _single(id, flag("env.use_table", use_table), trust_table, objective, dict(options))
    except IsVector:
        vector: Env = call("env", VectorGym, {"id": id, "objective": objective, **options})
        return vector


def _single(
    id: Any, use_table: bool, trust_table: bool, objective: str | None, options: dict[str, Any]
) -> Env:
    reports: dict[str, Any] = {
        key: options.pop(key) for key in ("kpis", "at_least", "at_most") if key in options
    }
    if use_table and objective != "average" and not any(reports.values()):
        try:
            table: Env = call("env", ToyText, {"id": id, "trust_table": trust_table, **options})
        except UnusableTable as reason:
            if reason.has_table:
                log.warning("%s So there are no exact figures.%s", reason, reason.mend)
        else:
            return table
    black_box: Env = call("env", Gym, {"id": id, "objective": objective, **options, **reports})
    return black_box


@dataclass
class Gym(GymModel):
    """Each path steps a copy of its own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        # The copies must not keep `self` alive.
        source = GymSource(self.id, self.kwargs, self.max_steps if self.episodic else NO_TIME_LIMIT)
        first = new_copy(source._make, 0)
        layers.refuse_running_statistics(first, self._name)
        make, borrowed = maker_of_copies(first, source.maker())
        anything = self._read_spaces(first.observation_space, first.action_space)
        self.time_limit = self._limit(first) if self.episodic else None
        self._masks = None if self.action_bounds else self._find_masks(first, make)
        self._is_masked = self._masks is not None
        if self._masks and self._masks.part:
            self._observations["mask"] = self._masks.part[0]
        if self.kpis or self.at_least or self.at_most:
            with closing(make()) if make else nullcontext(first) as made:
                self._find_kpis(made, made.action_space)
        handling = Handling(
            self._observations,
            self._actions,
            self._masks,
            anything,
            not self.episodic,
            layers.is_stock(first),
            self.reported,
        )
        dry_run = GymDryRun(first, make, borrowed, handling, self.spaces, self._name)
        self._in_a_row, self.step_seconds = (
            dry_run.in_a_row,
            max(dry_run.step_seconds, ExternalEnv.step_seconds),
        )
        copies: Copies = dry_run.copies
        if isinstance(copies, CopyPool) and not self._in_a_row:
            copies = SharedCopies(copies, copies.for_workers(), self.spaces, self.episodic)
        self.connect(copies, anything)

    def episodes_in_a_row(self) -> bool:
        return self._in_a_row and self.episodic

    def most_paths(self) -> int | None:
        return 1 if isinstance(self._copies, SingleCopy) else None

    def _find_masks(self, first: Any, make: Callable[[], Any] | None) -> Masks | None:
        """On a spare copy if there can be one, so that `first` stays as new."""
        try:
            with private_streams(0), closing(make()) if make else nullcontext(first) as made:
                return find_masks(made, self._observations, self._actions)
        except Exception as error:
            raise InputError(
                f"{self._name} failed on its first step ({first_line(error)}): "
                "try Gymnasium's check_env on it."
            ) from error
