"""The description of a model: its objective, the cost of a step, and what it supports.

It is made once from an environment and passed down, so that nothing else has to question the environment.
"""

import logging
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import TypeVar, cast

import numpy as np

from pgtrain.abilities import DetectsRunaways, External, NamesStates, provides
from pgtrain.compiler.errors import CANNOT_COMPILE, Obstacle
from pgtrain.compiler.guard import Verdict
from pgtrain.compiler.obstacles import obstacles_in
from pgtrain.compiler.sources import is_users
from pgtrain.core.checks import InputError
from pgtrain.env import Array, Env, steps_to_negligible
from pgtrain.policies.process import ProcessEnv
from pgtrain.simulators import trial
from pgtrain.simulators.external.bridge import Bridge
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)
UNCAPPED = 2**62
COMPILED_METHODS = (
    "step",
    "weigh",
    "apply",
    "reset",
    "observe",
    "restrict",
    "regenerates",
    "truncates",
    "interrupted",
)
_verdicts = defaultdict[type, Verdict](Verdict)
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class MDP:
    env: Env
    name: str
    spaces: Spaces
    start: Array
    entry_names: tuple[str, ...]
    continuous: bool
    """Whether actions are real numbers."""

    episodic: bool
    discount: float
    horizon: int
    time_limit: int
    """Either cap is 0 where there is none."""
    endless: bool
    """Whether it is discounted with no end. Its time limit then only drops a negligible tail."""
    mixing_steps: float

    external: External | None
    bridge: Bridge | None
    """The external model, if its paths can be stepped all at once."""
    is_process: bool
    """Whether it belongs to a Markov reward process."""
    random_start: bool
    observes_state: bool
    has_regeneration_state: bool
    has_truncation_set: bool
    detects_runaways: bool

    @property
    def longest_episode(self) -> int:
        """The step at which an episode is ended, which may be UNCAPPED; or 0 for a system that runs on."""
        if not self.episodic:
            return 0
        if self.horizon or self.time_limit:
            return min(filter(None, (self.horizon, self.time_limit)))
        return steps_to_negligible(self.discount) if self.discount < 1 else UNCAPPED

    @property
    def can_branch(self) -> bool:
        """Whether a state can be copied, saved and stepped again."""
        return self.external is None

    @property
    def is_unpaired(self) -> bool:
        """Whether it is another library's simulator that, unlike Gymnasium's, suggests no inputs."""
        return self.bridge is not None and not self.spaces.hints.features

    @property
    def is_users(self) -> bool:
        return is_users(type(self.env))

    @property
    def verdict(self) -> Verdict:
        """It holds for every instance of the model's class."""
        return _verdicts[type(self.env)]

    @cached_property
    def trial_states(self) -> Array:
        return trial.walk(self)

    @cached_property
    def obstacles(self) -> list[Obstacle] | None:
        """What keeps its steps from running as machine code, or None if nothing does."""
        try:
            trial.compile_a_step(self)
        except CANNOT_COMPILE as error:
            return obstacles_in([getattr(self.env, name, None) for name in COMPILED_METHODS], self.env, error)
        return self.verdict.obstacles_during(lambda: len(self.trial_states)) if self.is_users else None

    @cached_property
    def compiles(self) -> bool:
        """If it does not, say why, once."""
        if not self.can_branch:
            return False
        if self.obstacles is not None:
            first, *others = [*map(str, self.obstacles)] or ["Numba cannot compile it."]
            _warn_once(
                type(self.env), f"{first} pgtrain check lists {len(others)} more." if others else first
            )
        return self.obstacles is None

    def compare_at(self, states: Array, actions: Array | None = None) -> None:
        """Compare compiled code with Python on the first of these states. `faithfully` sees the outcome."""
        if self.is_users and self.compiles:
            trial.compare_at(self, states, actions)

    def faithfully(self, work: Callable[["MDP"], T]) -> T:
        """What `work` gives for this model.

        If compiled code has differed from Python by then, it is done again with the model run as Python.
        """
        if not (self.is_users and self.compiles):
            return work(self)
        try:
            result = work(self) if self.verdict.difference is None else None
        except InputError:
            if self.verdict.difference is None:
                raise
        return cast(T, result) if self.verdict.difference is None else work(replace(self))

    @property
    def runs_as(self) -> str:
        return "another library's code" if self.external else self.by_cost("compiled code", "plain Python")

    def compiles_with(self, *parts: object) -> bool:
        """The same, together with parts that may refuse to, such as a user's rule."""
        return self.compiles and not any(getattr(part, "runs_as_python", False) for part in parts)

    def by_cost(self, cheap: T, costly: T, *parts: object) -> T:
        """Choose an amount of simulation by what a step costs."""
        return cheap if self.compiles_with(*parts) else costly

    def afford(self, count: int, least: int = 1, most: float = 1) -> int:
        """An amount that suits plain Python, cut down for a slower simulator.

        A quicker one gets up to `most` times as much.
        """
        share = min(Bridge.step_seconds / self.bridge.step_seconds, most) if self.bridge else 1
        return max(int(count * share), min(least, count))

    def visible(self, states: Array) -> Array:
        """The entries that describe the system. Of another simulator's, that is only the observation."""
        return states[..., self.bridge.seen] if self.bridge else states

    def entry(self, index: int) -> str:
        """What a message calls one entry of the state."""
        return (
            self.entry_names[index]
            if self.entry_names
            else f"entry {index} of the {'observation' if self.bridge else 'state'}"
        )

    def show(self, state: Array) -> str:
        if self.entry_names:
            entries = (f"{name}={value:.8g}" for name, value in zip(self.entry_names, state, strict=True))
            return f"({', '.join(entries)})"
        return np.array2string(np.asarray(state), threshold=30, separator=", ", max_line_width=1000)

    @property
    def unseen_entries(self) -> int:
        """How many entries end the state and are left out of the observation, where that is all it does."""
        return max(len(self.start) - self.spaces.observation_size, 0) if self.observes_state else 0

    @property
    def observation_names(self) -> tuple[str, ...]:
        return self.entry_names[: self.spaces.observation_size] if self.observes_state or self.bridge else ()

    def strays(self, states: Array) -> Array:
        env = self.env
        return env.strays(states) if provides(env, DetectsRunaways) else np.zeros(len(states), np.bool_)

    def name_states(self, states: Array) -> list[str]:
        return self.env.name_states(states) if provides(self.env, NamesStates) else []


@cache
def _warn_once(kind: type, reason: str) -> None:
    log.warning("%s runs as plain Python, hundreds of times slower. %s", kind.__name__, reason)


def _bridge_to(simulation: Simulation) -> Bridge:
    from pgtrain.simulators.external.simulation_bridge import (
        SimulationBridge,  # Few runs need it, or greenlet.
    )

    return SimulationBridge(simulation)


def describe(env: Env | MDP) -> MDP:
    if isinstance(env, MDP):
        return env
    stepped = _bridge_to(env) if isinstance(env, Simulation) else env
    bridge = stepped if isinstance(stepped, Bridge) else None
    spaces, endless = stepped.spaces, not stepped.episodic and env.discount < 1
    names = getattr(stepped.start, "_fields", ()) if env.state_names is None else env.state_names
    entries = spaces.observation_size if bridge else len(env.start)
    are_entries = np.ndim(names) == 1 and len(names) == entries and not provides(env, NamesStates)
    start = np.asarray(stepped.start)
    return MDP(
        env=env,
        name=type(env).__name__,
        spaces=spaces,
        start=start if bridge else start.astype(np.int64 if start.dtype.kind == "i" else np.float64),
        entry_names=tuple(map(str, names)) if are_entries else (),
        continuous=spaces.bounds is not None,
        episodic=bool(stepped.episodic or endless),
        discount=float(env.discount),
        horizon=int(stepped.horizon or 0),
        time_limit=steps_to_negligible(env.discount) if endless else int(stepped.time_limit or 0),
        endless=bool(endless),
        mixing_steps=env.mixing_steps,
        external=cast(External, stepped) if getattr(stepped, "is_external", False) else None,
        bridge=bridge,
        is_process=isinstance(env, ProcessEnv),
        random_start=stepped.defines("reset"),
        observes_state=not stepped.defines("observe"),
        has_regeneration_state=env.defines("regenerates"),
        has_truncation_set=env.defines("truncates"),
        detects_runaways=provides(env, DetectsRunaways),
    )
