"""The papers' idealised ascent: no simulation, and the exact direction at every update."""

from dataclasses import dataclass

from pgtrain.checks import InputError, flag, number, whole
from pgtrain.env import Env
from pgtrain.estimators.learner import Algorithm, Learner
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.trace_state import Decay
from pgtrain.estimators.updates import Updater
from pgtrain.exact.enumeration import MAX_STATES, finite_model
from pgtrain.exact.gradient import exact_gradient, mean_direction
from pgtrain.policy import Policy


@dataclass(kw_only=True)
class Exact(Algorithm):
    """With a discount below 1, or `truncate`, it ascends the exact mean of that biased estimator."""

    discount: float = 1.0
    truncate: bool = False
    reset: bool = True
    max_states: int = MAX_STATES
    max_updates: int | None = 100
    optimizer: str | None = "adam"

    trains_processes = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.discount = number("algo.discount", self.discount, at_least=0, at_most=1)
        self.truncate, self.reset = flag("algo.truncate", self.truncate), flag("algo.reset", self.reset)
        self.max_states = whole("algo.max_states", self.max_states, at_least=1)
        self.max_updates = whole("algo.max_updates", self.max_updates, at_least=1)

    @property
    def decay(self) -> Decay | None:
        return Decay(self.discount, self.reset, self.truncate) if self.truncate or self.discount < 1 else None

    def check(self, env: Env) -> None:
        super().check(env)
        if self.decay and env.episodic:
            raise InputError(
                "algo.discount and algo.truncate describe traces, for continuing systems: remove them."
            )
        if self.truncate and not env.defines("truncates"):
            raise InputError(
                f"algo.truncate needs a truncation set, and {type(env).__name__} has none: remove it."
            )

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        if engine == "compiled":
            raise InputError("algo=exact differentiates with autograd: use engine=auto.")
        if ranks.count > 1:
            raise InputError("algo=exact simulates nothing for ranks to share: remove trainer.devices.")
        return ExactLearner(self, env, policy)


class ExactLearner(Learner):
    saved = (*Learner.saved, "updater")
    engine = "autograd"
    default_budget = 1  # It takes no steps, so only max_updates ends it.
    simulates = False

    def __init__(self, algo: Exact, env: Env, policy: Policy) -> None:
        self._policy, self._model, decay = policy, finite_model(env, algo.max_states), algo.decay
        self._resets = algo.reset
        self._decays = decay.into(self._model.regenerates, self._model.truncates) if decay else None
        self.updater = Updater(algo, policy, (0.3 if algo.optimizer else 1.0) * policy.stride, half_life=1000)

    def advance(self, remaining: int) -> None:
        if self._decays is None:
            direction = exact_gradient(self._model, self._policy)
        else:
            direction = mean_direction(self._model, self._policy, self._decays, self._resets)
        self.updater.ascend(direction, self.updates)
        self.updates += 1

    def metrics(self) -> dict[str, float]:
        return {"step_size": self.updater.step_size(self.updates)}
