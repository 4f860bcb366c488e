"""A model's description, together with how it runs: as compiled code or as Python, and at what cost.

It is made once from an environment and passed down, so that nothing else has to question the environment.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from pgtrain.abilities import DetectsRunaways, NamesStates, provides
from pgtrain.compiler.errors import CannotCompile, Obstacle
from pgtrain.compiler.kernels import bind
from pgtrain.core.checks import InputError
from pgtrain.core.unloaded import is_instance
from pgtrain.core.waiting import watched
from pgtrain.env import Array, Env
from pgtrain.simulators import trial
from pgtrain.simulators.description import Description
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.kpis import Kpis
from pgtrain.simulators.objective import objective_for
from pgtrain.simulators.scenarios import scenarios_of
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.spaces.declarations import state_parts
from pgtrain.spaces.parts import Parts

if TYPE_CHECKING:
    from pgtrain.simulators.batch_trial import BatchTrial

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
MANY_ENTRIES, ENTRIES_AN_ENTITY = 128, 64
"""A shared network makes a pass for each entity, which costs as much as many entries do."""
T = TypeVar("T")


@dataclass(frozen=True, eq=False, kw_only=True)
class MDP(Description):
    batch_trial: BatchTrial | None = None

    @property
    def why_no_gradient(self) -> str | None:
        """Why backpropagation through the model cannot train a policy, or None if it can."""
        return self.batch_trial.why_no_gradient if self.batch_trial else f"{self.name} is no pgtrain.BatchEnv"

    @cached_property
    def trial_states(self) -> Array:
        return trial.walk(self)

    @cached_property
    def rewards_by_entity(self) -> bool:
        """Whether its steps tell the entities' rewards apart. The price of a limit is no entity's own."""
        if self.kpis.limits:
            return False
        if self.batch_trial:
            return self.batch_trial.tells_rewards_apart
        return bool(self.spaces.entities) and self.can_branch and trial.tells_rewards_apart(self)

    @cached_property
    def obstacles(self) -> list[Obstacle] | None:
        """What keeps its steps from running as machine code, or None if nothing does."""
        try:
            trial.compile_a_step(self)
        except CannotCompile as error:
            from pgtrain.compiler.obstacles import obstacles_in

            return obstacles_in([getattr(self.env, name, None) for name in COMPILED_METHODS], self.env, error)
        return self.verdict.obstacles_during(lambda: len(self.trial_states)) if self.is_users else None

    @cached_property
    def compiles(self) -> bool:
        """If it does not, say why, once."""
        if self.batch or not self.can_branch:
            return False
        if self.obstacles is not None:
            first, *others = [*map(str, self.obstacles)] or ["Numba cannot compile it."]
            reason = f"{first} pgtrain check lists {len(others)} more." if others else first
            self.verdict.warn_once(f"{self.name} runs as plain Python, hundreds of times slower. {reason}")
        return self.obstacles is None

    def compare_at(self, states: Array, actions: Array | None = None) -> None:
        """Compare compiled code with Python on the first of these states. `faithfully` sees the outcome."""
        if self.is_users and self.compiles:
            trial.compare_at(self, states, actions)

    def faithfully(self, work: Callable[[MDP], T]) -> T:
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
    def has_few_updates(self) -> bool:
        """Whether an update costs so much, for its entities or on torch, that a run affords few."""
        return bool(self.spaces.entities or self.batch) or self.spaces.is_mixed

    @property
    def runs_as(self) -> str:
        if self.external or self.batch:
            return "another library's code" if self.external else "batched torch code"
        return self.by_cost("compiled code", "plain Python")

    def compiles_with(self, *parts: object) -> bool:
        """The same, together with parts that may refuse to, such as a user's rule."""
        return self.compiles and not any(getattr(part, "runs_as_python", False) for part in parts)

    def by_cost(self, cheap: T, costly: T, *parts: object) -> T:
        """Choose an amount of simulation by what a step costs."""
        return cheap if self.batch or self.compiles_with(*parts) else costly

    def in_a_row(self, steps: int, most: int) -> int:
        """Steps of each path. A batched model is cheap only for many paths, so it gets at most `most`."""
        return min(steps, most) if self.batch else steps

    def afford(self, count: int, least: int = 1, most: float = 1) -> int:
        """An amount that suits plain Python, cut down for a slower simulator.

        A quicker one gets up to `most` times as much.
        """
        share = min(ExternalEnv.step_seconds / self.external.step_seconds, most) if self.external else 1
        return max(int(count * share), min(least, count))

    def thinned(self, count: int, least: int = 1) -> int:
        """A number of paths or states to measure, cut down where each has hundreds of entries."""
        entries = max(len(self.start), self.spaces.observation_size, ENTRIES_AN_ENTITY * self.spaces.entities)
        return max(min(count * MANY_ENTRIES // entries, count), min(least, count))

    def bind(
        self, function: Callable[..., Any], *objects: object, synchronised: bool = False
    ) -> Callable[..., Any]:
        """Bind a loop to a new stepper and to `objects`: compiled if they all allow it, else as Python."""
        stepper = EnvStepper(self, synchronised)
        kernel = bind(function, stepper, *objects, compiled=self.compiles_with(*objects))
        return self.blaming()(kernel) if self.is_users else kernel


def _env_of(simulation: Simulation) -> ExternalEnv:
    from pgtrain.simulators.external.simulation_env import (
        SimulationEnv,  # Few runs need it, or greenlet.
    )

    return SimulationEnv(simulation)


def describe(env: Env | MDP, seconds: float | None = None) -> MDP:
    """It takes one step, to find the KPIs, and waits at most so many seconds for that."""
    if isinstance(env, MDP):
        return env
    stepped = _env_of(env) if isinstance(env, Simulation) else env
    external = stepped if isinstance(stepped, ExternalEnv) else None
    spaces = stepped.spaces
    parts = Parts() if external else state_parts(env)
    start = parts.join("start", env.start) if parts else np.asarray(stepped.start)
    is_whole = all(part.dtype != "float64" for part in parts.values()) if parts else start.dtype.kind == "i"
    batch = None
    if is_instance(env, "pgtrain.batch_env:BatchEnv"):
        from pgtrain.simulators.batch_model import BatchModel

        batch = BatchModel(cast(Any, env), spaces, parts)
    is_whole = is_whole and not batch
    names = getattr(stepped.start, "_fields", ()) if env.state_names is None else env.state_names
    names = (spaces.parts if external else parts).entry_names() or names
    entries = spaces.observation_size if external else len(start)
    are_entries = np.ndim(names) == 1 and len(names) == entries and not provides(env, NamesStates)
    start = start if external else start.astype(np.int64 if is_whole else np.float64)
    scenarios = scenarios_of(env, parts, start, spaces.parts)
    mdp = MDP(
        env=env,
        name=type(env).__name__,
        spaces=spaces,
        start=start,
        parts=parts,
        entry_names=tuple(map(str, names)) if are_entries else (),
        continuous=spaces.is_continuous,
        objective=objective_for(stepped, float(env.discount)),
        mixing_steps=env.mixing_steps,
        external=external,
        batch=batch,
        scenarios=scenarios,
        is_process=is_instance(env, "pgtrain.policies.process:ProcessEnv"),
        random_start=stepped.defines("reset") or bool(scenarios),
        observes_state=not (stepped.defines("observe") or spaces.parts),
        has_regeneration_state=env.defines("regenerates"),
        has_truncation_set=env.defines("truncates"),
        detects_runaways=provides(env, DetectsRunaways),
    )
    if batch:
        from pgtrain.simulators.batch_trial import BatchTrial

        return replace(mdp, batch_trial=BatchTrial(mdp, batch), kpis=batch.kpis or Kpis())
    kpis = (
        external.reported if external else watched("stepping in Python", lambda: trial.kpis_of(mdp), seconds)
    )
    return replace(mdp, kpis=kpis)
