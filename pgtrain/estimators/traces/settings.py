"""The settings of `algo=regenerative`, `online`, `discounted` and `truncated`."""

from dataclasses import dataclass

from pgtrain.core.checks import AUTO, InputError, flag, number, one_of, optional, setting, whole
from pgtrain.estimators.actor_critic.critic import CriticOptions
from pgtrain.estimators.learner import MOST_PATHS, Algorithm, Learner, Setup
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.estimators.traces.learner import TraceLearner
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.simulators.mdp import MDP


@dataclass(kw_only=True)
class Traces(Algorithm, CriticOptions, SafeguardOptions):
    """What the four trace estimators share.

    Args:
        update: "step" moves θ by each step's term at once, and "cycle" when its cycle ends.
        adaptive: scale steps by the noise seen, with λ̃ a running mean. False gives the papers' plain rule.
        entropy: an early entropy bonus, in standard deviations of the reward. Adaptive runs only.
        critic: whether a learned value function takes the noise out of r − λ̃τ.
        eta, average_reward: η and the first λ̃, in the plain rule.
        paths, window: paths side by side, and the steps of each between updates.
    """

    update: str = setting("step", one_of, choices=("step", "cycle"))
    adaptive: bool = setting(True, flag)
    entropy: float = setting(AUTO, number, at_least=0)
    critic: bool = setting(False, flag)
    eta: float = setting(0.1, number, at_least=0)
    average_reward: float = setting(0.0, number)
    paths: int = setting(AUTO, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(AUTO, whole, at_least=1)

    trains_processes = True
    trace_steps = lengthens_windows = most_noise = leans_on_critic = AUTO
    """How long a trace lasts under an automatic α; whether windows grow once the scales have settled; the
    noise beyond which steps shrink, as in `NoiseScale`; and whether a truncated trace must decay as well."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adaptive and (self.eta, self.average_reward) != (Traces.eta, Traces.average_reward):
            raise InputError(
                "algo.eta and algo.average_reward belong to the plain rule: add algo.adaptive=false."
            )

    def decay(self) -> Decay:
        return Decay(discount=1.0, resets=True, truncates=False)

    @property
    def may_shorten_traces(self) -> bool:
        """Whether the estimator accepts a bias, and its α was left to pgtrain."""
        return False

    def is_stepwise(self, setup: Setup) -> bool:
        """Whether the recursion runs in one compiled loop, and not over a recorded batch."""
        return setup.engine == "compiled" and not self.critic

    def moves_in_loop(self, setup: Setup) -> bool:
        """Whether θ moves at every step, as in the papers, and not once a window."""
        return self.is_stepwise(setup) and self.paths * setup.ranks.count == 1 and self.is_plain

    def validate(self, mdp: MDP) -> None:
        if self.critic and mdp.is_process:
            raise InputError("algo.critic does not apply to a Markov reward process: remove it.")
        decay = self.decay()
        if decay.truncates and not mdp.has_truncation_set:
            raise InputError(
                f"algo=truncated needs a truncation set, and {mdp.name} has none: use algo=discounted."
            )
        never_forgets = decay.discount[0] == 1 and not decay.truncates
        if (never_forgets or self.update == "cycle") and not (mdp.episodic or mdp.has_regeneration_state):
            raise InputError(
                f"This estimator needs a regeneration state, and {mdp.name} has none: "
                "use algo=discounted with algo.update=step and algo.discount below 1."
            )

    def learner(self, setup: Setup) -> Learner:
        return TraceLearner(self, setup)


@dataclass(kw_only=True)
class Regenerative(Traces):
    """An unbiased gradient from whole cycles between visits to a regeneration state, where cycles are short.

    Example:
        >>> Regenerative(adaptive=False, step_size=0.01).update
        'cycle'
    """

    update: str = setting("cycle", one_of, choices=("step", "cycle"))


@dataclass(kw_only=True)
class Online(Traces):
    """The unbiased trace of `Regenerative`, with θ moving at every step.

    Example:
        >>> Online(adaptive=False, eta=0.05).update
        'step'
    """


@dataclass(kw_only=True)
class Discounted(Traces):
    """A trace that decays by α a step: less variance, for a bias of order (1 − α) × the mixing time.

    It needs nothing of the model, and suits a small policy on a cheap simulator.

    Args:
        discount: α. By default a trace lasts, on average, eight times the model's `mixing_steps`.
        reset: whether a regeneration state restarts the trace. Without that, this is GPOMDP.

    Example:
        >>> Discounted(discount=0.99).reset
        True
    """

    discount: float | None = setting(None, number, at_least=0, at_most=1)
    reset: bool = setting(True, flag)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reset:
            optional(number, "algo.discount", self.discount, at_least=0, below=1)

    @property
    def may_shorten_traces(self) -> bool:
        return self.discount is None and not self.critic

    def decay(self) -> Decay:
        return Decay(self.discount, self.reset, truncates=False, memory=self.trace_steps or 1.0)


@dataclass(kw_only=True)
class Truncated(Traces):
    """A trace that restarts anywhere in the model's set S*, for a system that often returns to like states.

    Args:
        discount: α, if the trace is to decay as well.

    Example:
        >>> Truncated(optimizer="adam").discount
        1.0
    """

    discount: float = setting(1.0, number, at_least=0, at_most=1)

    @property
    def may_shorten_traces(self) -> bool:
        return self.discount == 1 and not self.critic

    def decay(self) -> Decay:
        is_brief = self.leans_on_critic and self.discount == 1
        return Decay(1 - 1 / self.trace_steps if is_brief else self.discount, resets=True, truncates=True)
