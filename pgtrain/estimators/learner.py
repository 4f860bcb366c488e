"""What the training loop asks of an algorithm."""

from dataclasses import dataclass

from pgtrain.checks import InputError, one_of, optional, whole
from pgtrain.env import Env
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.updates import Updater, UpdateRule
from pgtrain.policy import Policy
from pgtrain.process import ProcessEnv
from pgtrain.simulation.actor import has_twin
from pgtrain.simulation.paths import compiles

ENGINES = ("auto", "compiled", "autograd")
MOST_NUMBERS = 2**28


class Learner:
    """An algorithm at work on one policy. `saved` names every attribute that changes as it runs."""

    saved: tuple[str, ...] = ("steps", "updates", "earned", "spent")
    own_to_a_rank: tuple[str, ...] = ("paths", "carry", "tally")
    """Those of `saved` that differ from rank to rank."""
    ranks: Ranks = ALONE
    engine: str
    updater: Updater
    default_budget: int
    steps: int = 0
    updates: int = 0
    earned: float = 0.0
    spent: float = 0.0
    """The reward so far, and the time or the episodes that it took."""
    simulates: bool = True
    measures_objective: bool = True
    """Whether earned / spent estimates the objective."""

    @property
    def progress(self) -> float | None:
        """The share of the run that is done, where the learner and not the budget decides that."""
        return None

    @property
    def has_had_a_chance(self) -> bool:
        """Whether it has run for so long that a policy which still runs away is unlikely to settle."""
        return 2 * self.steps >= self.default_budget

    def advance(self, remaining: int) -> None:
        """Simulate and learn for one window or update. `remaining` is the run's unspent steps."""
        raise NotImplementedError

    def cuts_short(self, remaining: int) -> bool:
        """Whether the next `advance` would do less than it would with a larger budget."""
        return False

    def resumed(self) -> None:
        """Its state has just been restored."""

    def metrics(self) -> dict[str, float]:
        raise NotImplementedError

    def warning(self) -> str | None:
        """What the run so far shows to be wrong with its settings, and the mend."""
        return None


@dataclass(kw_only=True)
class Algorithm(UpdateRule):
    """An algorithm's settings."""

    max_updates: int | None = None
    """Ends the run early. The trace estimators count windows."""
    imitate: str | None = None
    """The name of one of the model's baselines, which the policy learns to copy before it is trained."""

    trains_processes = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.max_updates = optional(whole, "algo.max_updates", self.max_updates, at_least=1)

    def check(self, env: Env) -> None:
        """Refuse an environment that the algorithm does not fit."""
        if isinstance(env, ProcessEnv) and not self.trains_processes:
            raise InputError(
                "A Markov reward process needs a trace estimator, such as algo=online, or algo=exact."
            )

    def start(self, env: Env, policy: Policy, engine: str, seed: int, ranks: Ranks = ALONE) -> Learner:
        """Compile, and return a learner that has taken no step."""
        raise NotImplementedError


def choose_engine(engine: str, env: Env, policy: Policy) -> str:
    """The compiled engine wherever it applies, since it is then always the faster."""
    if one_of("engine", engine, ENGINES) == "autograd":
        return engine
    if env.is_external:
        obstacle = "this environment is another library's"
    elif env.action_bounds is not None:
        obstacle = "the actions are real numbers"
    elif not has_twin(policy):
        obstacle = f"the policy {type(policy.core()).__name__} has no compiled twin"
    elif not compiles(env):
        obstacle = f"Numba cannot compile {type(env).__name__}"
    else:
        return "compiled"
    if engine == "compiled":
        raise InputError(f"engine=compiled does not apply, as {obstacle}: use engine=auto.")
    return "autograd"


def require_room(numbers: int, keys: str) -> None:
    if numbers > MOST_NUMBERS:
        raise InputError(f"These settings would hold {numbers:,} numbers in memory at once: lower {keys}.")
