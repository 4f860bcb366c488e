"""What a policy maximises: the reward per unit time, or the expected return of an episode."""

from dataclasses import dataclass
from typing import ClassVar

from pgtrain.env import Array, Env, steps_to_negligible
from pgtrain.simulators.external.env import ExternalEnv

UNCAPPED = 2**62
NEGLIGIBLE_WEIGHT = 1e-5


@dataclass(frozen=True, kw_only=True)
class Objective:
    episodic: ClassVar[bool]
    discount: float = 1.0
    horizon: int = 0
    time_limit: int = 0
    """A horizon ends the task, and a time limit only stops the simulation. Each is 0 where there is none."""

    @property
    def name(self) -> str:
        raise NotImplementedError

    @property
    def longest_episode(self) -> int:
        """The step at which an episode is ended, which may be UNCAPPED; or 0 for a system that runs on."""
        raise NotImplementedError

    def of(self, rewards: Array, durations: Array) -> Array:
        """Its value on each of some segments, given their discounted rewards and their durations."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class AverageReward(Objective):
    episodic = False
    is_timed: bool = True

    @property
    def name(self) -> str:
        return "reward per unit time" if self.is_timed else "reward per decision"

    @property
    def longest_episode(self) -> int:
        return 0

    def of(self, rewards: Array, durations: Array) -> Array:
        return rewards / durations


@dataclass(frozen=True, kw_only=True)
class ExpectedReturn(Objective):
    """A discounted system that never ends is one too, with a time limit that drops a negligible tail."""

    episodic = True
    includes_time_limit: bool = False
    """Whether the return is that up to the time limit, as Gymnasium's is."""

    @property
    def name(self) -> str:
        cap = self.horizon or (self.time_limit if self.includes_time_limit else 0)
        return (
            "expected return" + (f" over at most {cap:,} steps" if cap else "") + discounting(self.discount)
        )

    @property
    def longest_episode(self) -> int:
        if self.horizon or self.time_limit:
            return min(filter(None, (self.horizon, self.time_limit)))
        return steps_to_negligible(self.discount) if self.discount < 1 else UNCAPPED

    @property
    def includes_cap(self) -> bool:
        """Whether nothing counts after `longest_episode`."""
        return self.longest_episode == self.horizon or self.includes_time_limit

    @property
    def fades_before_cap(self) -> bool:
        """Whether the discount leaves next to no weight after `longest_episode`."""
        return not self.includes_cap and self.discount**self.longest_episode < NEGLIGIBLE_WEIGHT

    def of(self, rewards: Array, durations: Array) -> Array:
        return rewards


def discounting(discount: float) -> str:
    return f", discounted by {discount:.15g} a step" if discount != 1 else ""


def objective_for(env: Env, discount: float) -> Objective:
    if env.episodic:
        return ExpectedReturn(
            discount=discount,
            horizon=int(env.horizon or 0),
            time_limit=int(env.time_limit or 0),
            includes_time_limit=isinstance(env, ExternalEnv) and bool(env.time_limit),
        )
    if discount < 1:
        return ExpectedReturn(discount=discount, time_limit=steps_to_negligible(discount))
    return AverageReward(is_timed=not isinstance(env, ExternalEnv) or env.is_timed)
