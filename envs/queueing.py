"""Multiclass queueing networks, with Poisson arrivals and exponential preemptive service."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pgtrain.env import Array, EventEnv, Rule, scratch
from pgtrain.inputs.checks import InputError, flag, optional, whole
from pgtrain.spaces import Hints

from .scheduling import heuristics
from .traffic import Traffic, analyse

OUTSIDE = -1
UNLIMITED = 2**60
TAIL_AT_CUT = 1e-7


@dataclass(kw_only=True)
class Network(EventEnv):
    """What all networks share. The state is the jobs in each class, and an event moves one job.

    Each server is an action head. Choice k is the k-th class that it can serve, and the last choice idles.

    Args:
        idling: whether a server may idle while it has work.
        max_jobs: arrivals are lost while the network holds this many.
        max_queue: a job is lost if the class that it would join holds this many.
        truncation_level: S* is the states with at most this many jobs. By default, half of a typical number.
    """

    idling: bool = False
    max_jobs: int | None = None
    max_queue: int | None = None
    truncation_level: int | None = None

    continuous_time = True

    def description(self) -> Traffic:
        raise NotImplementedError

    def __post_init__(self) -> None:
        self.idling = flag("env.idling", self.idling)
        self.max_jobs = optional(whole, "env.max_jobs", self.max_jobs, at_least=1)
        self.max_queue = optional(whole, "env.max_queue", self.max_queue, at_least=1)
        self.truncation_level = optional(whole, "env.truncation_level", self.truncation_level)
        self.traffic = traffic = self.description()
        self.limited = self.has_own_limit = bool(self.max_jobs or self.max_queue)
        if traffic.load.max() >= 1 - 1e-9 and not self.limited:
            raise InputError(
                f"Station {traffic.load.argmax()} is overloaded (its load is {traffic.load.max():.0%}): "
                "lower env.arrival_rate, or raise its env.service_rate."
            )
        self._tabulate(traffic)

    def _tabulate(self, traffic: Traffic) -> None:
        self.heads, classes = traffic.service_rate.shape
        self.start = np.zeros(classes, np.int64)
        self.choices = int((traffic.service_rate > 0).sum(axis=1).max()) + 1
        self.served = np.zeros((self.heads, self.choices), np.int64)
        self.speed = np.zeros((self.heads, self.choices))
        for server, rates in enumerate(traffic.service_rate):
            kinds = np.flatnonzero(rates)
            self.served[server, : len(kinds)], self.speed[server, : len(kinds)] = kinds, rates[kinds]
        self.shared = bool(((traffic.service_rate > 0).sum(axis=0) > 1).any())

        moves = [(OUTSIDE, kind, rate) for kind, rate in enumerate(traffic.arrival_rate)]
        moves += [(source, target, chance) for (source, target), chance in np.ndenumerate(traffic.routing)]
        moves += [
            (kind, OUTSIDE, 1 - staying) for kind, staying in enumerate(traffic.routing.sum(axis=1).round(12))
        ]
        self.source, self.target, self.share = map(
            np.array, zip(*(move for move in moves if move[2] > 0), strict=True)
        )
        self.events = len(self.share)

        loads = np.minimum(traffic.load, 0.99) if self.limited else traffic.load
        self.typical_jobs = float((loads / (1 - loads)).sum())
        self.level = int(self.typical_jobs / 2) if self.truncation_level is None else self.truncation_level
        events_a_job = (traffic.flow.sum() + traffic.arrival_rate.sum()) / (
            traffic.flow @ (traffic.service_rate[loads.argmax()] > 0)
        )
        self.mixing_steps = float(events_a_job / (1 - math.sqrt(loads.max())) ** 2)  # As for an M/M/1 queue.
        self._most_jobs, self._longest_queue = self.max_jobs or UNLIMITED, self.max_queue or UNLIMITED
        self._rates, self._busy = scratch(classes + 1), scratch(classes, np.int64)

    def jobs(self, state: Array) -> int:
        total = 0
        for kind in range(len(state)):
            total += state[kind]
        return total

    def weigh(self, state: Array, action: Array, weights: Array) -> None:
        rates, busy = self._rates, self._busy
        for kind in range(len(state)):
            rates[kind], busy[kind] = 0.0, 0
        rates[OUTSIDE] = 1.0
        for server in range(len(action)):
            kind, speed = self.served[server, action[server]], self.speed[server, action[server]]
            if self.shared:  # Two servers cannot work on one job. The first in order takes it.
                speed *= busy[kind] < state[kind]
                busy[kind] += speed > 0
            rates[kind] += speed
        for event in range(len(weights)):
            weights[event] = rates[self.source[event]] * self.share[event]

    def apply(self, state: Array, action: Array, event: int, duration: float) -> tuple[float, bool]:
        cost = 0.0
        for kind in range(len(state)):
            cost += self.traffic.holding_cost[kind] * state[kind]
        for kind in range(len(state)):
            state[kind] -= kind == self.source[event]
        room = not self.limited or self.jobs(state) < self._most_jobs
        for kind in range(len(state)):
            fits = not self.limited or (room and state[kind] < self._longest_queue)
            state[kind] += (kind == self.target[event]) & fits
        return -cost * duration, False

    def restrict(self, state: Array, mask: Array) -> None:
        servers, choices = mask.shape
        for server in range(servers):
            has_work = False
            for choice in range(choices - 1):
                mask[server, choice] = (self.speed[server, choice] > 0) & (
                    state[self.served[server, choice]] > 0
                )
                has_work |= mask[server, choice]
            mask[server, choices - 1] = self.idling or not has_work

    def regenerates(self, state: Array) -> bool:
        return self.jobs(state) == 0

    def truncates(self, state: Array) -> bool:
        return self.jobs(state) <= self.level

    def truncation_levels(self) -> Sequence[int]:
        return sorted({math.ceil(share * self.typical_jobs) for share in (0.25, 0.5, 1, 2)})

    def holds(self, state: Array) -> bool:
        return bool(
            state.min() >= 0 and state.max() <= self._longest_queue and state.sum() <= self._most_jobs
        )

    def strays(self, states: Array) -> Array:
        return np.asarray((states.sum(axis=1) > 50 + 15 * self.typical_jobs) & (not self.limited))

    def cut_off(self, max_states: int) -> Self | None:
        """Limit the total, at a level that M/M/1 queues with these loads would hardly ever reach."""
        if self.limited:
            return self
        loads, jobs = self.traffic.load, 10
        while loads.max() ** jobs * jobs ** (np.sum(loads > 0.95 * loads.max()) - 1) > TAIL_AT_CUT:
            jobs = math.ceil(1.05 * jobs)
        if math.comb(jobs + len(self.start), jobs) > max_states:
            return None
        cut = replace(self, max_jobs=jobs)
        cut.has_own_limit = False
        return cut

    def at_cut(self, states: Array, actions: Array) -> Array:
        return np.asarray(
            (states.sum(axis=1) >= self._most_jobs) | (states.max(axis=1) >= self._longest_queue)
        )

    def baselines(self) -> dict[str, Rule]:
        return heuristics(self.traffic, self.served, self.speed)

    def policy_hints(self) -> Hints:
        return Hints(features="counts")


@dataclass(kw_only=True)
class Queueing(Network):
    """Schedule the servers of any multiclass network. The default is one server with two classes.

    Args:
        arrival_rate: by class.
        service_rate: server by class; 0 where the server cannot serve the class.
        routing: class by class, the chance of joining each after service. The rest leaves.
        holding_cost: by default 1 for every class, which makes the cost the mean number of jobs.
        idling, max_jobs, max_queue, truncation_level: as for `Network`.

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
