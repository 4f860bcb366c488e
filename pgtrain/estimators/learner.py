"""What every algorithm is made of: its settings, and the learner that they start."""

import inspect
from dataclasses import dataclass
from typing import Any

from pgtrain.core.checks import AUTO, InputError, setting, whole
from pgtrain.estimators.ranks import ALONE, Ranks
from pgtrain.estimators.state import restore, snapshot
from pgtrain.estimators.updates import Updater, UpdateRule
from pgtrain.policies.policy import Policy
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import Purpose

MOST_NUMBERS = 2**28
MOST_PATHS = 4_000_000
NO_LIMIT = 2**60
TAPERING = 0.25
"""The last share of a budget of time, over which the step size falls to zero."""


@dataclass(frozen=True)
class Setup:
    """What a learner works on. The learner itself gets an `engine` of compiled or autograd."""

    mdp: MDP
    policy: Policy
    engine: str = "auto"
    seed: int = 0
    ranks: Ranks = ALONE

    def simulator(self, paths: int) -> Simulator:
        """This rank's own training paths."""
        return simulator_of(self.mdp, paths, self.seed, Purpose.TRAINING, self.ranks.index)


class Learner:
    """An algorithm at work on one policy. A subclass writes `advance`.

    `saved` names every attribute that changes as it runs, which is all that resuming needs.
    """

    saved: tuple[str, ...] = ("steps", "updates", "total_reward", "total_time", "updater", "prices")
    own_to_a_rank: tuple[str, ...] = ("simulator", "traces", "episode_returns")
    """Those of `saved` that differ from rank to rank."""
    ranks: Ranks = ALONE
    steps: int = 0
    updates: int = 0
    total_reward: float = 0.0
    total_time: float = 0.0
    """The reward so far, and the time or the episodes that it took."""
    prices: Any = None
    """Under limits on KPIs, what sets their prices: see `tuning/pricing.py`."""
    time_spent: float = 0.0
    """The share of `seconds`, where that is the budget."""
    simulates: bool = True
    measures_objective: bool = True
    """Whether total_reward / total_time estimates the objective."""

    def __init__(self, algo: "Algorithm", setup: Setup) -> None:
        self.algo, self.updater = algo, Updater(algo, setup.policy, compiled=not setup.mdp.batch)
        self.default_budget: int = algo.default_steps
        self.mdp, self.policy, self.engine, self.ranks = setup.mdp, setup.policy, setup.engine, setup.ranks

    @property
    def name(self) -> str:
        return self.algo.name

    @property
    def progress(self) -> float | None:
        """The share of the run that is done, where the learner and not the budget decides that."""
        return None

    @property
    def past_warmup(self) -> bool:
        """Whether it has run for so long that a policy which still runs away is unlikely to settle."""
        return 2 * self.steps >= self.default_budget

    def advance(self, remaining: int) -> None:
        """Make one update, and add to `steps` and `updates`. `remaining` is the run's unspent steps."""
        raise NotImplementedError

    def update(self, remaining: int) -> None:
        self.advance(remaining)
        if self.prices:
            self.prices.adjust()

    def keep_time(self, share: float) -> None:
        """Steps shrink towards the end, so that the last policy is not a noisy one."""
        self.time_spent, self.updater.taper = share, min((1 - share) / TAPERING, 1.0)

    def price_metrics(self) -> dict[str, float]:
        return dict(self.prices.state["metrics"]) if self.prices else {}

    def cuts_short(self, remaining: int) -> bool:
        """Whether the next `advance` would do less than it would with a larger budget."""
        return False

    def resume(self, state: dict[str, Any]) -> None:
        """Go on from a snapshot."""
        restore(self, state | {"prices": self.prices and (state.get("prices") or snapshot(self.prices))})
        if self.prices:
            self.prices.apply()

    def metrics(self) -> dict[str, float]:
        """Its own columns of metrics.csv."""
        return {"step_size": self.updater.step_size(self.updates)}

    def warning(self) -> str | None:
        """What the run so far shows to be wrong with its settings, and the fix."""
        return None


@dataclass(kw_only=True)
class Algorithm(UpdateRule):
    """An algorithm's settings. `tuning/defaults.py` fills those that are AUTO before `learner` is called.

    Args:
        max_updates: ends the run early. The trace estimators count windows.
        imitate: the name of one of the model's baselines, which the policy learns to copy first.
    """

    max_updates: int | None = setting(None, whole, at_least=1)
    imitate: str | None = None

    default_steps = AUTO
    trains_processes = False

    def __init_subclass__(cls) -> None:
        """`help` shows only a class's own docstring, so add the arguments that it inherits."""
        docs = (inspect.cleandoc(vars(base).get("__doc__") or "") for base in cls.__mro__[1:])
        inherited = "\n".join(
            filter(None, (doc.partition("Args:\n")[2].partition("\n\n")[0] for doc in docs))
        )
        cls.__doc__ = f"{inspect.cleandoc(cls.__doc__ or '')}\n\nIt also takes:\n{inherited}"

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def validate(self, mdp: MDP) -> None:
        """Refuse a model that the algorithm does not fit."""
        if mdp.is_process and not self.trains_processes:
            raise InputError(
                "A Markov reward process needs a trace estimator, such as algo=online, or algo=exact."
            )

    def learner(self, setup: Setup) -> Learner:
        """Compile, and return a learner that has taken no step."""
        raise NotImplementedError


def policy_size(parameters: int) -> str:
    return f"the policy's {parameters:,} parameters (policy.hidden, for an MLP)"


def require_room(numbers: int, keys: str) -> None:
    if numbers > MOST_NUMBERS:
        raise InputError(f"These settings would hold {numbers:,} numbers in memory at once: lower {keys}.")
