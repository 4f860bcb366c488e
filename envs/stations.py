"""Which jobs a network's servers work on, given one choice at each station."""

import math

import numpy as np

from pgtrain.env import Array, scratch

from .traffic import Traffic


class Stations:
    """Each is a pool of like servers. Choice k is the k-th class that it can serve, and the last is none.

    The chosen class gets as many free servers as it has jobs waiting. Any that are left go by the cμ rule.
    Without preemption a server is free only once its job is done, so after the jobs of each class the state
    holds the busy servers of each station and choice.
    """

    def __init__(self, traffic: Traffic, preemptive: bool, idling: bool) -> None:
        can_serve, self.servers = traffic.service_rate > 0, traffic.servers
        count, self.classes = can_serve.shape
        self.width = int(can_serve.sum(axis=1).max())
        self.served = np.zeros((count, self.width + 1), np.int64)
        self.speed = np.zeros((count, self.width + 1))
        for station, rates in enumerate(traffic.service_rate):
            kinds = np.flatnonzero(rates)
            self.served[station, : len(kinds)], self.speed[station, : len(kinds)] = kinds, rates[kinds]
        worth = np.where(self.speed > 0, traffic.holding_cost[self.served] * self.speed, -1.0)[:, :-1]
        self.order = self.width - 1 - np.argsort(-worth[:, ::-1], axis=1, kind="stable")
        self.preemptive, self.idling = preemptive, idling
        self.shared = bool((can_serve.sum(axis=0) > 1).any())
        """Whether some class can be served at several stations."""
        pooled = bool(self.servers.max() > 1)
        self.is_simple = preemptive and not (self.shared or pooled)
        """Whether each station just works on the class that it chose."""
        self.fills_up = pooled if preemptive else (self.shared or pooled) and not idling
        """Whether servers that the chosen class leaves free take other work."""
        self.entries = self.classes + (0 if preemptive else count * self.width)
        self.working, self.waiting = scratch((count, self.width), np.int64), scratch(self.classes, np.int64)

    def entry(self, station: int, choice: int) -> int:
        """Where the state counts the busy servers, without preemption."""
        return int(self.classes + station * self.width + choice)

    def carry_on(self, state: Array) -> None:
        """Fill `working` with the servers that must finish their jobs, and `waiting` with the other jobs."""
        for kind in range(len(self.waiting)):
            self.waiting[kind] = int(state[kind])
        for station in range(len(self.working)):
            for choice in range(self.working.shape[1]):
                busy = 0 if self.preemptive else int(state[self.entry(station, choice)])
                self.working[station, choice] = busy
                self.waiting[self.served[station, choice]] -= busy

    def free(self, station: int) -> int:
        count = self.servers[station]
        for choice in range(self.working.shape[1]):
            count -= self.working[station, choice]
        return int(count)

    def begin_work(self, station: int, choice: int) -> None:
        kind = self.served[station, choice]
        count = min(self.free(station), self.waiting[kind]) * (self.speed[station, choice] > 0)
        self.working[station, choice] += count
        self.waiting[kind] -= count

    def assign(self, state: Array, action: Array) -> None:
        """Fill `working`. Where two stations want one job, the first has it."""
        self.carry_on(state)
        for station in range(len(action)):
            if action[station] < self.working.shape[1]:
                self.begin_work(station, action[station])
        if self.fills_up:
            for station in range(len(action)):
                if action[station] < self.working.shape[1]:
                    for place in range(self.working.shape[1]):
                        self.begin_work(station, self.order[station, place])

    def record(self, state: Array) -> None:
        """Without preemption, write `working` into the state."""
        if self.preemptive:
            return
        for station in range(len(self.working)):
            for choice in range(self.working.shape[1]):
                state[self.entry(station, choice)] = self.working[station, choice]

    def is_possible(self, state: Array) -> bool:
        """Whether the counts are whole, and every busy server exists and has a job."""
        self.carry_on(state)
        on_padding = self.working[self.speed[:, :-1] == 0]
        exist = (self.working.sum(axis=1) <= self.servers).all() and not on_padding.any()
        return bool(exist and self.waiting.min() >= 0 and not (state[: self.entries] % 1).any())

    def ways_to_be_busy(self) -> int:
        """About how many states share one list of queue lengths."""
        pairs = zip(self.servers.tolist(), (self.speed > 0).sum(axis=1).tolist(), strict=True)
        return 1 if self.preemptive else math.prod(math.comb(n + kinds - 1, n) or 1 for n, kinds in pairs)

    def restrict(self, state: Array, mask: Array) -> None:
        stations, choices = mask.shape
        if not self.preemptive:
            self.carry_on(state)
        for station in range(stations):
            has_work, is_free = False, self.preemptive or self.free(station) > 0
            for choice in range(choices - 1):
                kind = self.served[station, choice]
                waits = state[kind] > 0 if self.preemptive else self.waiting[kind] > 0
                mask[station, choice] = (self.speed[station, choice] > 0) & waits & is_free
                has_work |= mask[station, choice]
            mask[station, choices - 1] = self.idling or not has_work
