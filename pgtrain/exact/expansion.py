"""The compiled loop that expands states: for each feasible action, where it leads and what it earns."""

import numpy as np

from pgtrain.compiler.arrays import copy_into, copy_rows, fill
from pgtrain.env import EventEnv
from pgtrain.exact.replay import Replay
from pgtrain.exact.state_index import StateIndex, enlarged, room_for
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.spaces import Spaces

ROWS, PAIRS, ENTRIES, OUTCOMES, MOST_OUTCOMES, FIRST_WAITING = range(6)


class Tables:
    """The model as far as it is known. Row i is the state numbered order[i], and targets are such numbers.

    Python enlarges the arrays whenever the kernel runs out of room.
    """

    free_axes = 1

    def __init__(self, spaces: Spaces, kpis: int) -> None:
        self.counts, self.tail_mass, self.tail_stake = np.zeros(6, np.int64), np.zeros(1), np.zeros(1)
        self.has_row = np.zeros(0, np.bool_)
        self.restarts, self.random_rewards = np.zeros(1, np.bool_), np.zeros(1, np.bool_)
        self.order, self.latest_entry = np.zeros(0, np.int32), np.zeros(0, np.int32)
        self.observations = np.zeros((0, spaces.observation_size))
        self.masks = np.zeros((0, spaces.heads, spaces.choices), np.bool_)
        self.flags = np.zeros((0, 2), np.bool_)
        self.first_pair = np.zeros(1, np.int32)
        self.actions = np.zeros((0, spaces.heads), np.int32)
        self.rewards, self.durations, self.endings = np.zeros(0), np.zeros(0), np.zeros(0)
        self.kpis = np.zeros((0, kpis))
        self.first_entry = np.zeros(1, np.int32)
        self.targets, self.chances = np.zeros(0, np.int32), np.zeros(0)

    def make_room(self, states: int, more_pairs: float, entries: int) -> None:
        pairs = room_for(self.counts[PAIRS] + more_pairs, len(self.rewards))
        entries = room_for(entries + 1, len(self.chances))
        sizes = dict.fromkeys(["order", "has_row", "latest_entry", "observations", "masks", "flags"], states)
        sizes |= dict.fromkeys(["actions", "rewards", "durations", "endings", "kpis"], pairs)
        sizes |= {"first_pair": states + 1, "first_entry": pairs + 1, "targets": entries, "chances": entries}
        for name, size in sizes.items():
            setattr(self, name, enlarged(getattr(self, name), size))

    def record(self, stepper: EnvStepper, index: StateIndex, chance: float, ended: bool) -> bool:
        """One outcome of the pair in hand, unless there is no room.

        Those that reach one state share an entry.
        """
        pair, entry = self.counts[PAIRS], self.counts[ENTRIES]
        self.counts[OUTCOMES] += 1
        for place in range(len(stepper.kpis) - 1):
            self.kpis[pair, place] += chance * stepper.kpis[place]
        if ended:
            self.endings[pair] += chance
        elif entry == len(self.chances) or index.count[0] == len(index.states):
            return False
        else:
            target = index.add(stepper.state)
            latest = self.latest_entry[target]
            if self.first_entry[pair] <= latest < entry and self.targets[latest] == target:
                self.chances[latest] += chance
            else:
                self.targets[entry], self.chances[entry], self.latest_entry[target] = target, chance, entry
                self.counts[ENTRIES] = entry + 1
        return bool(self.counts[OUTCOMES] <= self.counts[MOST_OUTCOMES])


class Events:
    """The outcomes of an `EventEnv`."""

    def __init__(self, events: int) -> None:
        self.weights = np.zeros(events)

    def add_pair(self, stepper: EnvStepper, index: StateIndex, tables: Tables, number: int) -> bool:
        env: EventEnv = stepper.env  # type: ignore[assignment]
        copy_into(stepper.action, tables.actions[tables.counts[PAIRS]])
        total, duration = env.outlook(index.states[number], stepper.action, self.weights)
        last_reward, mean_reward = np.nan, 0.0 if total > 0.0 else np.nan
        for event in range(len(self.weights)):
            if self.weights[event] != 0.0:
                copy_into(stepper.state, index.states[number])
                earned, ended = env.apply(stepper.state, stepper.action, event, duration)
                reward = float(earned)
                tables.random_rewards[0] |= abs(reward - last_reward) > 0.0
                last_reward, chance = reward, self.weights[event] / total
                mean_reward += chance * reward if chance >= 0.0 else np.nan
                if ended and not stepper.episodic:
                    tables.restarts[0] = True
                    stepper.restart()
                if not tables.record(stepper, index, chance, bool(ended) and stepper.episodic):
                    return False
        tables.rewards[tables.counts[PAIRS]], tables.durations[tables.counts[PAIRS]] = mean_reward, duration
        return True


class Draws:
    """The outcomes of a plain `step`, whose stepper draws from a `Replay`."""

    def add_pair(self, stepper: EnvStepper, index: StateIndex, tables: Tables, number: int) -> bool:
        replay: Replay = stepper.rng.source
        pair, more = tables.counts[PAIRS], True
        mean_reward, mean_duration, lowest, highest = 0.0, 0.0, np.inf, -np.inf
        replay.begin()
        while more:
            copy_into(stepper.state, index.states[number])
            copy_into(stepper.action, tables.actions[pair])
            earned, lasted, ended = stepper.env.step(stepper.state, stepper.action, stepper.rng)
            if ended and not stepper.episodic:
                stepper.restart()
            chance, reward = replay.chance(), float(earned)
            if not tables.record(stepper, index, chance, bool(ended) and stepper.episodic):
                return False
            mean_reward += chance * reward
            mean_duration += chance * float(lasted)
            lowest, highest = min(lowest, reward), max(highest, reward)
            more = replay.advance()
        tables.rewards[pair], tables.durations[pair] = mean_reward, mean_duration
        tables.random_rewards[0] |= highest > lowest
        tables.tail_mass[0] = max(tables.tail_mass[0], replay.tail_mass[0])
        tables.tail_stake[0] = max(tables.tail_stake[0], replay.tail_mass[0] * (highest - lowest))
        return True


def expand(
    stepper: EnvStepper,
    index: StateIndex,
    tables: Tables,
    outcomes: Events | Draws,
    rows: int,
    pause_at: int,
    listed: bool,
) -> float:
    """Fill this many rows, with the states that are `listed` in the order or else breadth first.

    It returns 0, also when it pauses at a count of outcomes, or the pairs of a state that it could not
    finish.
    """
    counts = tables.counts
    while counts[ROWS] < min(rows, index.count[0]) and counts[OUTCOMES] < pause_at:
        row = counts[ROWS]
        while tables.has_row[counts[FIRST_WAITING]]:
            counts[FIRST_WAITING] += 1
        tables.order[row] = number = tables.order[row] if listed else counts[FIRST_WAITING]
        copy_into(stepper.state, index.states[number])
        stepper.has_choice()
        pairs = stepper.limits.count(stepper.observe(), stepper.mask)
        if counts[PAIRS] + pairs > len(tables.rewards):
            return pairs
        copy_into(tables.observations[row], stepper.observation)
        copy_rows(tables.masks[row], stepper.mask)
        tables.flags[row, 0] = stepper.env.regenerates(stepper.state)
        tables.flags[row, 1] = stepper.env.truncates(stepper.state)
        for rank in range(int(pairs)):
            if not stepper.limits.nth(stepper.observation, stepper.mask, rank, tables.actions[counts[PAIRS]]):
                counts[OUTCOMES] += 1  # It takes about as long as one.
                continue
            tables.endings[counts[PAIRS]] = 0.0
            fill(tables.kpis[counts[PAIRS]], 0.0)
            if not outcomes.add_pair(stepper, index, tables, number):
                return pairs
            counts[PAIRS] += 1
            tables.first_entry[counts[PAIRS]] = counts[ENTRIES]
        tables.first_pair[row + 1], counts[ROWS] = counts[PAIRS], row + 1
        tables.has_row[number] = True
    return 0.0
