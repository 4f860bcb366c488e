"""The settings of `algo=ppo` and `algo=reinforce`."""

from dataclasses import dataclass

from pgtrain.core.checks import AUTO, InputError, flag, number, setting, whole
from pgtrain.estimators.actor_critic.critic import CriticOptions
from pgtrain.estimators.actor_critic.ppo import PPOLearner
from pgtrain.estimators.actor_critic.reinforce import ReinforceLearner
from pgtrain.estimators.actor_critic.robust_ppo import RobustLearner
from pgtrain.estimators.learner import MOST_PATHS, Algorithm, Learner, Setup
from pgtrain.estimators.safeguards import SafeguardOptions
from pgtrain.simulators.mdp import MDP

LONGEST_CLOCK = 2000


@dataclass(kw_only=True)
class PPO(Algorithm, CriticOptions, SafeguardOptions):
    """Proximal policy optimisation: for a network, or a system that mixes slowly. It suits any model.

    Args:
        paths, window: a batch is `window` steps of each of `paths` paths.
        epochs, minibatches: passes over a batch, and steps in a pass.
        clip_ratio: how far an action's chance may change in an update, as a share.
        gae: how slowly advantages decay.
        discount: α. By default the task's own; 0.99 for undiscounted episodes; and 1 for a continuing system.
        entropy: the first weight of the entropy bonus, against advantages of deviation 1.
        warm_up: updates in which only the critic learns, since an untrained one can mislead for good.
        robust: whether to use the form for untuned models. By default, with the safeguards.
        clock_steps: in that form, the length of an episode, if the critic is to know the time.

    Example:
        >>> PPO(paths=64, entropy=0.01).window
        128
    """

    paths: int = setting(AUTO, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(128, whole, at_least=1)
    epochs: int = setting(AUTO, whole, at_least=1, at_most=10_000)
    minibatches: int = setting(4, whole, at_least=1, at_most=MOST_PATHS)
    clip_ratio: float = setting(0.2, number, above=0)
    gae: float = setting(AUTO, number, at_least=0, at_most=1)
    discount: float = setting(AUTO, number, at_least=0, at_most=1)
    entropy: float = setting(AUTO, number, at_least=0)
    warm_up: int = setting(AUTO, whole)
    robust: bool | None = setting(None, flag)
    clock_steps: int | None = setting(None, whole, at_most=LONGEST_CLOCK)
    optimizer: str | None = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clock_steps and not self.robust:
            raise InputError("algo.clock_steps belongs to the robust form: add algo.robust=true.")

    def learner(self, setup: Setup) -> Learner:
        return (RobustLearner if self.robust else PPOLearner)(self, setup)


@dataclass(kw_only=True)
class Reinforce(Algorithm, CriticOptions, SafeguardOptions):
    """REINFORCE: an unbiased gradient from whole episodes, for tasks whose episodes are short.

    Args:
        episodes: episodes an update.
        baseline: whether to subtract the critic's value of each state.

    Example:
        >>> Reinforce(episodes=100).baseline
        True
    """

    episodes: int = setting(32, whole, at_least=1, at_most=MOST_PATHS)
    baseline: bool = setting(True, flag)
    optimizer: str | None = "adam"

    def validate(self, mdp: MDP) -> None:
        super().validate(mdp)
        if not mdp.episodic:
            raise InputError(
                f"algo=reinforce needs episodes, and {mdp.name} never ends: use algo=discounted or ppo."
                + " If its runs return, episodic = True makes each an episode." * bool(mdp.bridge)
            )

    def learner(self, setup: Setup) -> Learner:
        return ReinforceLearner(self, setup)
