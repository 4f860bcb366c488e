"""Multiclass queueing networks."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgtrain.core.checks import InputError, flag, optional, whole
from pgtrain.env import Array, EventEnv, Random, Rule, scratch
from pgtrain.spaces import Hints

from .clocks import Clocks
from .durations import Durations
from .scheduling import heuristics
from .stations import Stations
from .traffic import OUTSIDE, Traffic, analyse

UNLIMITED = 2**60
TAIL_AT_CUT = 1e-7


@dataclass(kw_only=True)
class Network(EventEnv):
    """What all networks share. The policy sees the jobs in each class, and a step moves one job.

    Each station is an action head. Choice k is the k-th class that it can serve, and the last starts no job.
    The state begins with the jobs. `Stations` and `Clocks` add to it where they need to.

    Args:
        servers: the like servers at each station, or one number for all.
        preemptive: whether a server may leave a job unfinished, to resume it later.
        arrival_distribution, service_distribution: of the times, for all classes or by class: "exponential",
            "hyperexponential", "erlang", "lognormal" or "fixed".
        arrival_cv, service_cv: their standard deviation over their mean, where the distribution has a choice.
        idling: whether a server may idle while it has work.
        max_jobs: arrivals are lost while the network holds this many.
        max_queue: a job is lost if the class that it would join holds this many.
        truncation_level: S* is the states with at most this many jobs. By default a few, by the load.
    """

    servers: int | Sequence[int] = 1
    preemptive: bool = True
    arrival_distribution: str | Sequence[str] = "exponential"
    arrival_cv: float | Sequence[float | None] | None = None
    service_distribution: str | Sequence[str] = "exponential"
    service_cv: float | Sequence[float | None] | None = None
    idling: bool = False
    max_jobs: int | None = None
    max_queue: int | None = None
    truncation_level: int | None = None

    continuous_time = True

    def description(self) -> Traffic:
        raise NotImplementedError

    def __post_init__(self) -> None:
        self.preemptive, self.idling = (
            flag("env.preemptive", self.preemptive),
            flag("env.idling", self.idling),
        )
        self.max_jobs = optional(whole, "env.max_jobs", self.max_jobs, at_least=1)
        self.max_queue = optional(whole, "env.max_queue", self.max_queue, at_least=1)
        self.truncation_level = optional(whole, "env.truncation_level", self.truncation_level)
        traffic = self.description()
        if traffic.servers.max() == 1:
            traffic = traffic.with_pools(self.servers)
        self.traffic = traffic
        self.limited = self.has_own_limit = bool(self.max_jobs or self.max_queue)
        self._most_jobs, self._longest_queue = self.max_jobs or UNLIMITED, self.max_queue or UNLIMITED
        if traffic.load.max() >= 1 - 1e-9 and not self.limited:
            raise InputError(
                f"Station {traffic.load.argmax()} is overloaded (its load is {traffic.load.max():.0%}): "
                "lower env.arrival_rate, or raise its env.service_rate or env.servers."
            )
        classes = len(traffic.arrival_rate)
        arrivals = Durations("arrival", self.arrival_distribution, self.arrival_cv, classes)
        services = Durations("service", self.service_distribution, self.service_cv, classes)
        self._stations = stations = Stations(traffic, self.preemptive, self.idling)
        self._clocks = Clocks(traffic, stations, arrivals, services)
        self.is_poisson = not arrivals.kinds[traffic.arrival_rate > 0].any()
        self.has_clocks = not self.is_poisson or bool(services.kinds.any())
        if self.has_clocks:
            self._refuse_own_events()
        self.start = (
            np.zeros(self._clocks.entries) if self.has_clocks else np.zeros(stations.entries, np.int64)
        )
        if len(self.start) > classes:
            self.observation_size = self.observation_size or classes
        self.served, self.speed, self.shared = stations.served, stations.speed, stations.shared
        self.heads, self.choices = self.served.shape
        self._list_events(traffic)
        squares = (np.average(arrivals.cv**2, weights=traffic.arrival_rate), np.mean(services.cv**2))
        self._estimate_congestion(traffic, variability=max(float(sum(squares)) / 2, 0.5))

    def _refuse_own_events(self) -> None:
        for name in ("weigh", "apply"):
            if getattr(type(self), name) is not getattr(Network, name):
                raise InputError(
                    f"{type(self).__name__}.{name} is used only where all times are exponential: "
                    "to change the costs or the moves, override move instead."
                )

    def _list_events(self, traffic: Traffic) -> None:
        """An event has a share of its origin's rate: a class's or, without preemption, a choice's."""
        width, classes = self.choices - 1, np.arange(len(traffic.routing))
        kinds = (
            classes if self.preemptive else np.where(self.speed > 0, self.served, OUTSIDE)[:, :width].ravel()
        )
        origins = [(origin, kind) for origin, kind in enumerate(kinds.tolist()) if kind != OUTSIDE]
        leaving = 1 - traffic.routing.sum(axis=1).round(12)
        moves = [(OUTSIDE, OUTSIDE, kind, rate) for kind, rate in enumerate(traffic.arrival_rate)]
        moves += [
            (origin, kind, target, traffic.routing[kind, target])
            for origin, kind in origins
            for target in np.flatnonzero(traffic.routing[kind]).tolist()
        ]
        moves += [(origin, kind, OUTSIDE, leaving[kind]) for origin, kind in origins]
        self.origin, self.source, self.target, self.share = map(
            np.array, zip(*(move for move in moves if move[3] > 0), strict=True)
        )
        self.events, self._rates = len(self.share), scratch(len(kinds) + 1)

    def _estimate_congestion(self, traffic: Traffic, variability: float) -> None:
        """As for an M/M/1 queue at each station. Queues grow with the times' variability (Kingman)."""
        loads = np.minimum(traffic.load, 0.99) if self.limited else traffic.load
        queued = float((variability * loads / (1 - loads)).sum())
        at_other_servers = float((traffic.servers - 1) @ loads)
        self.typical_jobs = queued + at_other_servers
        few = at_other_servers + min(queued / 2, 0.75 * math.sqrt(queued))  # Values vary little below it.
        self.level = int(few) if self.truncation_level is None else self.truncation_level
        events_a_job = (traffic.flow.sum() + traffic.arrival_rate.sum()) / (
            traffic.flow @ (traffic.service_rate[loads.argmax()] > 0)
        )
        jobs_to_settle = variability / (1 - math.sqrt(loads.max())) ** 2 + traffic.servers.max() - 1
        self.mixing_steps = float(events_a_job * jobs_to_settle)

    def defines(self, name: str) -> bool:
        """With clocks it has no list of events, and only Poisson arrivals let an empty network forget."""
        has = {"weigh": not self.has_clocks, "regenerates": self.is_poisson}
        return has.get(name, True) and super().defines(name)

    def stream_count(self) -> int:
        return 3 * len(self.traffic.routing)

    def jobs(self, state: Array) -> int:
        total = 0
        for kind in range(len(self.traffic.holding_cost)):
            total += int(state[kind])
        return total

    def step(self, state: Array, action: Array, rng: Random) -> tuple[float, float, bool]:
        if self.has_clocks:
            source, target, duration = self._clocks.advance(state, action, rng)
            return self.move(state, source, target) * duration, duration, False
        total, duration = self.outlook(state, action, self._weights)
        return self.apply(state, action, rng.pick(self._weights, total), duration)[0], duration, False

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        rates, stations = self._rates, self._stations
        for origin in range(len(rates)):
            rates[origin] = 0.0
        rates[OUTSIDE] = 1.0
        if stations.is_simple:
            for station in range(len(action)):
                rates[self.served[station, action[station]]] += self.speed[station, action[station]]
        else:
            stations.assign(state, action)
            for station in range(len(action)):
                for choice in range(stations.width):
                    kind = self.served[station, choice]
                    origin = kind if self.preemptive else station * stations.width + choice
                    rates[origin] += stations.working[station, choice] * self.speed[station, choice]
        for event in range(len(weights)):
            weights[event] = rates[self.origin[event]] * self.share[event]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        if not self.preemptive:
            self._stations.assign(state, action)
            self._stations.record(state)
            if self.origin[event] != OUTSIDE:
                state[self._stations.classes + self.origin[event]] -= 1
        return self.move(state, self.source[event], self.target[event]) * duration, False

    def move(self, state: Array, source: int, target: int) -> float:
        """Move a job from one class to another, and return the reward rate before it moved."""
        costs, cost = self.traffic.holding_cost, 0.0
        for kind in range(len(costs)):
            cost += costs[kind] * state[kind]
        for kind in range(len(costs)):
            state[kind] -= kind == source
        room = not self.limited or self.jobs(state) < self._most_jobs
        for kind in range(len(costs)):
            fits = not self.limited or (room and state[kind] < self._longest_queue)
            state[kind] += (kind == target) & fits
        return -cost

    def restrict(self, state: Array, mask: Array) -> None:
        self._stations.restrict(state, mask)

    def regenerates(self, state: Array) -> bool:
        return self.is_poisson and self.jobs(state) == 0

    def truncates(self, state: Array) -> bool:
        return self.jobs(state) <= self.level

    def truncation_levels(self) -> Sequence[int]:
        return sorted({math.ceil(share * self.typical_jobs) for share in (0.25, 0.5, 1, 2)})

    def holds(self, state: Array) -> bool:
        jobs = state[: self._stations.classes]
        is_within = state.min() >= 0 and jobs.max() <= self._longest_queue and jobs.sum() <= self._most_jobs
        return bool(is_within and self._stations.is_possible(state))

    def strays(self, states: Array) -> Array:
        jobs = states[:, : self._stations.classes].sum(axis=1)
        return np.asarray((jobs > 50 + 15 * self.typical_jobs) & (not self.limited))

    def why_not_listable(self) -> str | None:
        return (
            "A network has an exact model only if all its times are exponential." if self.has_clocks else None
        )

    def cut_off(self, max_states: int) -> Self | None:
        """Limit the total, at a level that M/M/1 queues with these loads would hardly ever reach."""
        if self.limited or self.has_clocks:
            return self
        loads, jobs = self.traffic.load, 10
        while loads.max() ** jobs * jobs ** (np.sum(loads > 0.95 * loads.max()) - 1) > TAIL_AT_CUT:
            jobs = math.ceil(1.05 * jobs)
        jobs += int((self.traffic.servers - 1).sum())
        if math.comb(jobs + self._stations.classes, jobs) * self._stations.ways_to_be_busy() > max_states:
            return None
        cut = replace(self, max_jobs=jobs)
        cut.has_own_limit = False
        return cut

    def at_cut(self, states: Array, actions: Array) -> Array:
        jobs = states[:, : self._stations.classes]
        return np.asarray((jobs.sum(axis=1) >= self._most_jobs) | (jobs.max(axis=1) >= self._longest_queue))

    def baselines(self) -> dict[str, Rule]:
        takes_turns = self.preemptive and self.shared
        return heuristics(self.traffic, self.served, self.speed, takes_turns)

    def policy_hints(self) -> Hints:
        return Hints(features="counts")


@dataclass(kw_only=True)
class Queueing(Network):
    """Schedule the servers of any multiclass network. The default is one server with two classes.

    Args:
        arrival_rate: by class.
        service_rate: station by class, of one server; 0 where the station cannot serve the class.
        routing: class by class, the chance of joining each after service. The rest leaves.
        holding_cost: by default 1 for every class, which makes the cost the mean number of jobs.
        arrival_distribution, arrival_cv, service_distribution, service_cv: as for
            `pgtrain.envs.queueing.Network`.
        servers, preemptive, idling, max_jobs, max_queue, truncation_level: likewise.

    Example:
        >>> Queueing(arrival_rate=[0.5, 0], service_rate=[[1, 0], [0, 2]], routing=[[0, 1], [0, 0]]).heads
        2
    """

    arrival_rate: Sequence[float] = (0.3, 0.3)
    service_rate: Sequence[Sequence[float]] = ((1.5, 0.75),)
    routing: Sequence[Sequence[float]] | None = None
    holding_cost: Sequence[float] | None = None

    def description(self) -> Traffic:
        return analyse(self.arrival_rate, self.service_rate, self.routing, self.holding_cost)
