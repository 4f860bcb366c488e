"""The four trace estimators of Marbach and Tsitsiklis. They are one recursion, and differ in the decay:

z ← decay(i) · z + ∇ log μ(u | i, θ)
θ ← θ + γ (r − λ̃τ) z
λ̃ ← λ̃ + ηγ (r − λ̃τ)
"""

from dataclasses import dataclass

from pgtrain.checks import InputError, flag, number, one_of, optional, whole
from pgtrain.env import Env
from pgtrain.estimators.learner import Algorithm, Learner, choose_engine
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.trace_learner import TraceLearner, TraceOptions
from pgtrain.estimators.trace_state import Decay
from pgtrain.policy import Policy
from pgtrain.process import ProcessEnv

MEMORY_IN_MIXING_TIMES = 8.0
MEMORY_WITH_A_CRITIC = 20.0


@dataclass(kw_only=True)
class Traces(Algorithm, TraceOptions):
    trains_processes = True

    def __post_init__(self) -> None:
        super().__post_init__()
        self.update = one_of("algo.update", self.update, ("step", "cycle"))
        self.check_critic()
        self.check_safeguards()
        self.critic = flag("algo.critic", self.critic)
        self.adaptive = flag("algo.adaptive", self.adaptive)
        self.entropy = optional(number, "algo.entropy", self.entropy, at_least=0)
        self.eta = number("algo.eta", self.eta, at_least=0)
        self.average_reward = number("algo.average_reward", self.average_reward)
        if self.adaptive and (self.eta, self.average_reward) != (
            TraceOptions.eta,
            TraceOptions.average_reward,
        ):
            raise InputError(
                "algo.eta and algo.average_reward belong to the plain rule: add algo.adaptive=false."
            )
        self.paths = optional(whole, "algo.paths", self.paths, at_least=1)
        self.window = optional(whole, "algo.window", self.window, at_least=1)

    def decay(self, env: Env) -> Decay:
        return Decay(discount=1.0, resets=True, truncates=False)

    def check(self, env: Env) -> None:
        if self.critic and isinstance(env, ProcessEnv):
            raise InputError("algo.critic does not apply to a Markov reward process: remove it.")
        decay, name = self.decay(env), type(env).__name__
        if decay.truncates and not env.defines("truncates"):
            raise InputError(
                f"algo=truncated needs a truncation set, and {name} has none: use algo=discounted."
            )
        never_forgets = decay.discount[0] == 1 and not decay.truncates
        if (never_forgets or self.update == "cycle") and not (env.episodic or env.defines("regenerates")):
            raise InputError(
                f"This estimator needs a regeneration state, and {name} has none: "
                "use algo=discounted with algo.update=step and algo.discount below 1."
            )

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        return TraceLearner(
            self, self, self.decay(env), env, policy, choose_engine(engine, env, policy), seed, ranks
        )


@dataclass(kw_only=True)
class Regenerative(Traces):
    """Unbiased: the trace restarts at a regeneration state, and θ moves by each finished cycle's sum."""

    update: str = "cycle"


@dataclass(kw_only=True)
class Online(Traces):
    """The same trace, with θ moving at every step."""


@dataclass(kw_only=True)
class Discounted(Traces):
    """The trace fades by α a step, which trades variance for a bias of order (1 − α) × mixing time."""

    discount: float | None = None
    """α. By default a trace lasts, on average, eight times the environment's `mixing_steps`."""
    reset: bool = True
    """Whether a regeneration state restarts the trace. Without that, this is GPOMDP."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self.reset = flag("algo.reset", self.reset)
        if self.discount is not None:
            limit = {"at_most": 1} if self.reset else {"below": 1}
            self.discount = number("algo.discount", self.discount, at_least=0, **limit)

    def decay(self, env: Env) -> Decay:
        memory = MEMORY_WITH_A_CRITIC if self.critic else MEMORY_IN_MIXING_TIMES * env.mixing_steps
        return Decay(self.discount, self.reset, truncates=False, memory=memory)


@dataclass(kw_only=True)
class Truncated(Traces):
    """The trace restarts anywhere in the environment's set S*. It may be discounted as well."""

    discount: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.discount = number("algo.discount", self.discount, at_least=0, at_most=1)

    def decay(self, env: Env) -> Decay:
        return Decay(self.discount, resets=True, truncates=True)
