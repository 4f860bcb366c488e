"""Step a network whose times are not all exponential, by keeping what is left of each."""

import numpy as np

from pgtrain.env import Array, Random, scratch

from .durations import Durations
from .stations import Stations
from .traffic import OUTSIDE, Traffic

INSTANT = 1e-12
"""What is left on a clock that ties with the one that rings. Zero means that it has yet to be set."""
LATENESS = 1e-9
"""Of an arrival, so that a job that is due to finish at the same time has left first."""
ENTRY, STATION, CHOICE = range(3)


class Clocks:
    """The state ends with a clock for each stream of arrivals, and one for each job that can be in service.

    A clock holds the work that is left, in units of its mean, and runs down at its rate. A class's jobs are
    served in order, and one that is preempted resumes where it stopped.
    """

    def __init__(
        self, traffic: Traffic, stations: Stations, arrivals: Durations, services: Durations
    ) -> None:
        self.stations, self.arrivals, self.services = stations, arrivals, services
        self.arriving = np.flatnonzero(traffic.arrival_rate)
        self.rates = traffic.arrival_rate[self.arriving]
        self.first = stations.entries
        counts = (traffic.service_rate > 0).T * traffic.servers  # By class and station.
        ends = self.first + len(self.arriving) + counts.cumsum().reshape(counts.shape)
        self.class_start, self.class_end = (ends - counts)[:, 0].copy(), ends[:, -1].copy()
        self.own_start = (ends - counts)[stations.served, np.arange(len(stations.served))[:, None]]
        """By station and choice. Without preemption a job stays with its station, and so does its clock."""
        self.entries = int(ends[-1, -1])
        self.routes = np.column_stack([traffic.routing, (1 - traffic.routing.sum(axis=1)).clip(0)])
        self.is_random = self.routes.max(axis=1) < 1
        self.likeliest = self.routes.argmax(axis=1)
        most = len(self.arriving) + int(traffic.servers.sum())
        self.running, self.speeds = scratch((most, 3), np.int64), scratch(most)
        """Each running clock's entry of the state, station and choice; and its rate."""
        self.taken = scratch(stations.classes, np.int64)

    def run(self, count: int, entry: int, station: int, choice: int, speed: float) -> int:
        running = self.running
        running[count, ENTRY], running[count, STATION], running[count, CHOICE] = entry, station, choice
        self.speeds[count] = speed
        return count + (speed > 0)

    def list_running(self, state: Array, action: Array) -> int:
        stations, count = self.stations, 0
        for stream in range(len(self.arriving)):
            count = self.run(count, self.first + stream, OUTSIDE, stream, self.rates[stream])
        if stations.is_simple:
            for station in range(len(action)):
                choice = action[station]
                entry = self.own_start[station, choice]
                count = self.run(count, entry, station, choice, stations.speed[station, choice])
            return count
        stations.assign(state, action)
        for kind in range(len(self.taken)):
            self.taken[kind] = self.class_start[kind]
        for station in range(len(action)):
            for choice in range(stations.working.shape[1]):
                kind, working = stations.served[station, choice], stations.working[station, choice]
                start = self.taken[kind] if stations.preemptive else self.own_start[station, choice]
                for entry in range(start, start + working):
                    count = self.run(count, entry, station, choice, stations.speed[station, choice])
                self.taken[kind] += working
        return count

    def class_of(self, clock: int) -> int:
        station, choice = self.running[clock, STATION], self.running[clock, CHOICE]
        return int(self.arriving[choice] if station == OUTSIDE else self.stations.served[station, choice])

    def draw(self, clock: int, rng: Random) -> float:
        kind = self.class_of(clock)
        if self.running[clock, STATION] == OUTSIDE:
            rng.use_stream(kind)
            return self.arrivals.draw(kind, rng) + LATENESS
        rng.use_stream(len(self.taken) + kind)
        return self.services.draw(kind, rng) + INSTANT

    def advance(self, state: Array, action: Array, rng: Random) -> tuple[int, int, float]:
        """Run until a clock rings. Returns the classes that a job leaves and joins, and the time."""
        count, first, time = self.list_running(state, action), 0, np.inf
        for clock in range(count):
            entry = self.running[clock, ENTRY]
            if state[entry] <= 0:
                state[entry] = self.draw(clock, rng)
            due = state[entry] / self.speeds[clock]
            first = clock if due < time else first
            time = min(due, time)
        for clock in range(count):
            entry = self.running[clock, ENTRY]
            state[entry] = max(state[entry] - time * self.speeds[clock], INSTANT)
        entry, station, kind = self.running[first, ENTRY], self.running[first, STATION], self.class_of(first)
        if station != OUTSIDE and not self.stations.is_simple:
            entry = self.close_up(state, entry, station, self.running[first, CHOICE])
        state[entry] = self.draw(first, rng)
        self.stations.record(state)
        if station == OUTSIDE:
            return OUTSIDE, kind, time
        return kind, self.route(kind, rng), time

    def close_up(self, state: Array, entry: int, station: int, choice: int) -> int:
        """Free the server, move the clocks of later jobs forward, and return the entry that falls empty."""
        self.stations.working[station, choice] -= 1
        end = self.own_start[station, choice] + self.stations.servers[station]
        end = self.class_end[self.stations.served[station, choice]] if self.stations.preemptive else end
        for later in range(entry + 1, end):
            state[later - 1] = state[later]
        return int(end - 1)

    def route(self, kind: int, rng: Random) -> int:
        target = self.likeliest[kind]
        if self.is_random[kind]:
            rng.use_stream(2 * len(self.taken) + kind)
            target = rng.pick(self.routes[kind], 1.0)
        return OUTSIDE if target == len(self.taken) else int(target)
