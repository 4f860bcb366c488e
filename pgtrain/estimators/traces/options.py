"""The settings that the four trace estimators share."""

from dataclasses import dataclass

from pgtrain.core.checks import AUTO, InputError, flag, number, one_of, setting, whole
from pgtrain.estimators.actor_critic.critic import CriticOptions
from pgtrain.estimators.learner import MOST_PATHS, Setup
from pgtrain.estimators.safeguards import SimulatingAlgorithm
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.policies.compiling import passes_over_entities
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP


@dataclass(kw_only=True)
class TraceOptions(CriticOptions, SimulatingAlgorithm):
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
        if self.adaptive and (self.eta, self.average_reward) != (
            TraceOptions.eta,
            TraceOptions.average_reward,
        ):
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

    def pairs_paths(self, mdp: MDP, policy: Policy) -> bool:
        """Whether a partner path takes the noise out of each trace. That suits only those with a bias."""
        decay = self.decay()
        forgets = self.update == "step" and (decay.truncates or decay.discount[0] < 1)
        is_free = self.adaptive and not self.critic and (self.paths or 0) % 2 == 0
        return bool(mdp.can_branch and forgets and is_free and passes_over_entities(policy))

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
        if (never_forgets or self.update == "cycle") and not (
            mdp.objective.episodic or mdp.has_regeneration_state
        ):
            raise InputError(
                f"This estimator needs a regeneration state, and {mdp.name} has none: "
                "use algo=discounted with algo.update=step and algo.discount below 1."
            )
