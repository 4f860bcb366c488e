"""The names that release 1 had and that have since moved. Each is a thin alias, and all of them are here.

Nothing else in pgtrain may rely on these, so they are hidden from the type checker. Imports are late, since
this file lies below the contracts and its aliases point to every floor.
"""

import inspect
import logging
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar

log = logging.getLogger(__name__)
T = TypeVar("T")

MODULES = {
    "catalogue": "storage.catalogue",
    "checks": "inputs.checks",
    "files": "storage.files inputs.text",
    "fitting": "networks.wrapping",
    "gaussian": "networks.gaussian",
    "layout": "spaces.layout",
    "envs.gym": "gym.environment",
    "envs.gym_source": "gym.source",
    "envs.gym_spaces": "gym.layouts",
    "envs.toy_text": "gym.toy_text",
    "envs.table": "tables.model",
    "envs.table_arrays": "tables.array_files tables.from_arrays",
    "envs.table_csv": "tables.from_sheet tables.sheets tables.chances",
    "envs.table_numbers": "tables.cells",
    "envs.tabular": "tables.tabular",
    "estimators.batched": "estimators.actor_critic.experience estimators.returns",
    "estimators.critic": "estimators.actor_critic.critic",
    "estimators.lookahead": "estimators.actor_critic.lookahead",
    "estimators.ppo": "estimators.actor_critic.ppo estimators.actor_critic.settings",
    "estimators.reinforce": "estimators.actor_critic.reinforce estimators.actor_critic.settings",
    "estimators.shards": "estimators.actor_critic.shards",
    "estimators.surrogate": "estimators.actor_critic.ppo",
    "estimators.perturbed": "estimators.smoothed.rollouts",
    "estimators.noise": "estimators.traces.noise",
    "estimators.scores": "estimators.traces.scores",
    "estimators.trace_batched": "estimators.traces.batched",
    "estimators.trace_compiled": "estimators.traces.recursion",
    "estimators.trace_learner": "estimators.traces.learner",
    "estimators.trace_process": "estimators.traces.process",
    "estimators.trace_state": "estimators.traces.state estimators.traces.recursion",
    "reports.diagnosis": "tuning.diagnosis",
    "reports.tables": "reports.terminal",
    "simulation.elementary": "networks.elementary",
    "simulation.kernels": "compiler.kernels",
    "simulation.simd": "compiler.simd",
    "simulation.sources": "compiler.sources",
    "simulation.structs": "compiler.structs",
    "simulation.threads": "compiler.threads",
    "simulation.inspection": "inspection.search inspection.long_run",
    "simulation.inspector": "inspection.inspector",
    "simulation.play": "simulation.runner simulation.sampling",
    "simulation.survey": "simulation.query",
    "training.folder": "storage.folder",
    "training.parting": "training.outputs",
}
"""Each released module, and those that now hold its names. Stored runs name classes by the released paths."""


def _module(name: str) -> Any:
    return import_module(f"pgtrain.{name}")


class _MovedModules:
    """An import hook. It is asked last, and only for what no file provides."""

    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:
        moved = name.startswith("pgtrain.") and name.removeprefix("pgtrain.") in MODULES
        return ModuleSpec(name, self) if moved else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None: ...

    def exec_module(self, module: ModuleType) -> None:
        for home in MODULES[module.__name__.removeprefix("pgtrain.")].split():
            vars(module).update({key: item for key, item in vars(_module(home)).items() if key[0] != "_"})


sys.meta_path.append(_MovedModules())


class EnvAliases:
    """The hooks that `Env` once had, for `super()` to find. `abilities.py` says what each is for."""

    if not TYPE_CHECKING:
        is_external = False

        def starts(self):
            return _numpy().asarray(self.start)[None], _numpy().ones(1)

        def interrupted(self, state):
            return False

        def begin_again(self, state, saved): ...

        def release_copies(self, states): ...

        def truncation_levels(self):
            return ()

        def holds(self, state):
            return True

        def strays(self, states):
            return _numpy().zeros(len(states), bool)

        def cut_off(self, max_states):
            return self

        def at_cut(self, states, actions):
            return _numpy().zeros(len(states), bool)

        def draw(self, panel, probs): ...

        def name_states(self, states):
            return []

        def facts(self):
            return self.policy_hints().as_dict() if hasattr(self, "policy_hints") else {}

        @property
        def longest_episode(self):
            caps = [cap for cap in (self.horizon, self.time_limit) if cap]
            return int(min(caps, default=_module("env").LONGEST_EPISODE)) if self.episodic else 0


def _numpy() -> Any:
    return import_module("numpy")


def released_hints(env: Any) -> Any:
    """The hints of a model that gives them as `facts()`, or None."""
    return _module("spaces").Hints.from_dict(env.facts()) if env.defines("facts") else None


def with_facts(spaces: type[T]) -> type[T]:
    """Let `Spaces` take, show and unpickle its hints as the dict `facts`, which is also their stored name."""
    kind: Any = spaces
    initialise = kind.__init__

    def settle(self: Any, state: dict[str, Any]) -> None:
        hints, kind = state.pop("facts", state.get("hints")), _module("spaces").Hints
        if isinstance(hints, dict):  # It has every field if it came from `dataclasses.asdict`.
            hints = kind(**hints) if hints.keys() == vars(kind()).keys() else kind.from_dict(hints)
        vars(self).update(state, hints=hints)

    def __init__(self: Any, *arguments: Any, facts: Any = None, **named: Any) -> None:
        initialise(self, *arguments, **named)
        settle(self, vars(self) | ({} if facts is None else {"facts": facts}))

    __init__.__wrapped__ = initialise  # type: ignore[attr-defined]
    kind.__init__ = __init__
    kind.__setstate__ = settle
    kind.facts = property(lambda self: self.hints.as_dict())
    return spaces


class BlockAliases:
    """`set_logit_gradient` was `set_pull`. A block that defines either has both."""

    if not TYPE_CHECKING:
        pulls = property(
            lambda self: self.logit_gradients, lambda self, value: vars(self).update(logit_gradients=value)
        )

        def __init_subclass__(cls):
            if method := vars(cls).get("set_logit_gradient") or vars(cls).get("set_pull"):
                cls.set_logit_gradient = cls.set_pull = method


class AlgorithmAliases:
    """`check` and `start` took an environment, where `validate` and `learner` take its description."""

    if not TYPE_CHECKING:

        def check(self, env):
            self.validate(_module("simulation.mdp").describe(env))

        def check_critic(self):
            _module("inputs.checks").check_settings("algo", self)

        def start(self, env, policy, engine, seed, ranks=None):
            learner, mdp = _module("estimators.learner"), _module("simulation.mdp").describe(env)
            return _module("tuning.defaults").start_learner(
                self, learner.Setup(mdp, policy, engine, seed, ranks or learner.ALONE)
            )


def own_check(algo: Any, mdp: Any) -> None:
    """Run the `check` of an algorithm that overrides it."""
    if type(algo).check is not vars(AlgorithmAliases)["check"]:
        algo.check(mdp.env)


def own_start(algo: Any, setup: Any) -> Any:
    """The learner of an algorithm that overrides `start`, or None."""
    if type(algo).start is vars(AlgorithmAliases)["start"]:
        return None
    learner = algo.start(setup.mdp.env, setup.policy, setup.engine, setup.seed, setup.ranks)
    vars(learner).update({"algo": algo, "policy": setup.policy} | vars(learner))
    return learner


def pool_sizes(network: Any) -> Any:
    """Release 1 had no pools, so a subclass may be described by a `servers` that means something else."""
    subclasses = [kind for kind in type(network).__mro__ if not kind.__module__.startswith("pgtrain.")]
    methods = [vars(kind).get(name) for kind in subclasses for name in ("description", "__post_init__")]
    if not any("servers" in method.__code__.co_names for method in methods if inspect.isfunction(method)):
        return network.servers
    if str(network.servers) != "1":
        log.warning(
            "warning: %s uses servers in its own way, so each station has one server. For pools, end its "
            "description with .with_pools(self.servers); otherwise give the attribute another name.",
            type(network).__name__,
        )
    return 1
