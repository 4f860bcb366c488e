"""Call admission control on one link (Marbach and Tsitsiklis)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pgtrain.core.checks import InputError, each, number, require_at_most, whole
from pgtrain.env import Array, EventEnv, Rule
from pgtrain.spaces import Hints

from .reservation import best_levels

REJECT, ACCEPT = 0, 1
CLASS_KEYS = ("bandwidth", "arrival_rate", "departure_rate", "reward")
MOST_UNITS, MOST_CLASSES = 1_000_000, 1000


@dataclass
class Admission(EventEnv):
    """Calls of several classes ask a link for bandwidth, and pay if they are accepted.

    The state is the calls in progress by class, then the event at hand. With M classes, event m is an
    arrival of class m, event M + m is a departure, and event 2M is the idle tick of the uniformised chain.

    Args:
        capacity: the link's bandwidth.
        bandwidth, arrival_rate, departure_rate, reward: one entry for each class of call.
        truncation_level: S* is the states with at most this much in use. By default, 70% of the capacity.

    Example:
        >>> Admission(capacity=12, reward=[1, 2, 8]).spaces.observation_size
        6
    """

    capacity: int = 10
    bandwidth: Sequence[int] = (1, 1, 1)
    arrival_rate: Sequence[float] = (1.8, 1.6, 1.4)
    departure_rate: Sequence[float] = (0.6, 0.5, 0.4)
    reward: Sequence[float] = (1.0, 2.0, 4.0)
    truncation_level: int | None = None

    choices = 2
    continuous_time = True

    def __post_init__(self) -> None:
        self.capacity = whole("env.capacity", self.capacity, at_least=1)
        self.bandwidth = each(whole, "env.bandwidth", self.bandwidth, at_least=1, at_most=self.capacity)
        self.arrival_rate = each(number, "env.arrival_rate", self.arrival_rate, at_least=0)
        self.departure_rate = each(number, "env.departure_rate", self.departure_rate, above=0)
        self.reward = each(number, "env.reward", self.reward)
        lengths = {key: len(getattr(self, key)) for key in CLASS_KEYS}
        if len(set(lengths.values())) > 1:
            counts = ", ".join(f"env.{key} has {length}" for key, length in lengths.items())
            raise InputError(f"Give each list one entry a class: {counts}.")
        require_at_most("env.bandwidth", len(self.bandwidth), "classes", MOST_CLASSES)
        units = self.capacity // (math.gcd(*self.bandwidth) or self.capacity)
        require_at_most("env.capacity", units, "units of bandwidth", MOST_UNITS)
        if not any(self.arrival_rate):
            raise InputError("env.arrival_rate has no positive entry: give at least one class some calls.")
        if self.truncation_level is not None:
            self.truncation_level = whole(
                "env.truncation_level", self.truncation_level, at_most=self.capacity - 1
            )

    @property
    def events(self) -> int:
        return 2 * len(self.bandwidth) + 1

    @property
    def start(self) -> Array:
        return np.array([0] * len(self.bandwidth) + [self.events - 1])

    @property
    def observation_size(self) -> int:
        return 2 * len(self.bandwidth)

    @property
    def total_weight(self) -> float:
        """The uniformisation rate: all arrivals, and a link full of the calls that leave fastest."""
        departures = self.capacity * np.max(np.divide(self.departure_rate, self.bandwidth))
        return float(sum(self.arrival_rate) + departures)

    @property
    def mixing_steps(self) -> float:
        """The steps that the longest kind of call lasts."""
        return self.total_weight / min(self.departure_rate)

    @property
    def level(self) -> int:
        return 7 * self.capacity // 10 if self.truncation_level is None else self.truncation_level

    def occupied(self, state: Array) -> int:
        total = 0
        for kind in range(len(self.bandwidth)):
            total += state[kind] * self.bandwidth[kind]
        return total

    def calls_after(self, state: Array, action: Array, kind: int) -> int:
        """Calls of one class once the event at hand has been dealt with."""
        classes = len(self.bandwidth)
        admitted = (state[classes] == kind) & (action[0] == ACCEPT)
        calls: int = state[kind] + admitted - (state[classes] == classes + kind)
        return calls

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        classes = len(self.bandwidth)
        for kind in range(classes):
            weights[kind] = self.arrival_rate[kind]
            weights[classes + kind] = self.calls_after(state, action, kind) * self.departure_rate[kind]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        classes = len(self.bandwidth)
        reward = self.reward[min(state[classes], classes - 1)] * (action[0] == ACCEPT)
        for kind in range(classes):
            state[kind] = self.calls_after(state, action, kind)
        state[classes] = event
        return reward, False

    def observe(self, state: Array, observation: Array) -> None:
        classes = len(self.bandwidth)
        for kind in range(classes):
            observation[kind] = state[kind]
            observation[classes + kind] = state[classes] == kind

    def restrict(self, state: Array, mask: Array) -> None:
        classes = len(self.bandwidth)
        fits = self.occupied(state) + self.bandwidth[min(state[classes], classes - 1)] <= self.capacity
        mask[0, ACCEPT] = (state[classes] < classes) & fits

    def regenerates(self, state: Array) -> bool:
        return self.occupied(state) == 0

    def truncates(self, state: Array) -> bool:
        return self.occupied(state) <= self.level

    def truncation_levels(self) -> Sequence[int]:
        return sorted({tenths * self.capacity // 10 for tenths in (3, 5, 7, 8, 9)} - {0})

    def holds(self, state: Array) -> bool:
        leaving = state[-1] - len(self.bandwidth)
        possible = not 0 <= leaving < len(self.bandwidth) or state[leaving] > 0
        return bool(
            state.min() >= 0
            and state[-1] < self.events
            and self.occupied(state) <= self.capacity
            and possible
        )

    def baselines(self) -> dict[str, Rule]:
        return {
            "accept_all": Reservation(self.bandwidth, [self.capacity] * len(self.bandwidth)),
            "trunk_reservation": Reservation(self.bandwidth, self.reservation_levels()),
        }

    def policy_hints(self) -> Hints:
        return Hints(bandwidth=list(self.bandwidth), first_thresholds=self.first_thresholds())

    def reservation_levels(self) -> tuple[int, ...]:
        return best_levels(*(tuple(getattr(self, key)) for key in CLASS_KEYS), self.capacity)

    def first_thresholds(self) -> list[float]:
        """Where a threshold policy should start.

        With one bandwidth, just under the last occupancy at which a call fits, as in the papers. Mixed
        bandwidths make revenue a staircase with local maxima, so there the start is an approximate optimum.
        """
        if len(set(self.bandwidth)) > 1:
            return [level + math.gcd(*self.bandwidth) / 2 for level in self.reservation_levels()]
        return [float(max(self.capacity // size - 2, 0) * size) for size in self.bandwidth]


class Reservation(Rule):
    """Accept a call if the bandwidth in use is at most its class's level."""

    def __init__(self, bandwidth: Sequence[int], levels: Sequence[int]) -> None:
        self.slopes = np.concatenate([np.negative(bandwidth), np.add(levels, 0.5)])

    def logits(self, observation: Array, out: Array) -> None:
        out[0, REJECT] = out[0, ACCEPT] = 0.0
        for index in range(len(observation)):
            out[0, ACCEPT] += self.slopes[index] * observation[index]
