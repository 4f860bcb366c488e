"""List the states that a model can reach, breadth first, from its events."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pgtrain.abilities import ListsStarts, Unbounded, ValidatesStates, provides
from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.env import Array, Env, EventEnv
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.inputs.checks import InputError
from pgtrain.simulation.actions import count_actions, nth_action
from pgtrain.simulation.mdp import MDP, describe
from pgtrain.simulation.state_index import StateIndex, enlarged, room_for
from pgtrain.simulation.walker import Walker, bind_walker
from pgtrain.spaces import Spaces

MAX_STATES = 2_000_000
TRANSITIONS_PER_STATE = 100
MOST_TRANSITIONS = 100_000_000
EXPANDED, PAIRS, ENTRIES = range(3)


class _Tables:
    """The model as far as it is known. Python enlarges the arrays whenever the kernel runs out of room."""

    free_axes = 1

    def __init__(self, spaces: Spaces, events: int) -> None:
        self.counts = np.zeros(3, np.int64)
        self.restarts = np.zeros(1, np.bool_)
        self.random_rewards = np.zeros(1, np.bool_)
        self.weights = np.zeros(events)
        self.observations = np.zeros((0, spaces.observation_size))
        self.masks = np.zeros((0, spaces.heads, spaces.choices), np.bool_)
        self.flags = np.zeros((0, 2), np.bool_)
        self.first_pair = np.zeros(1, np.int32)
        self.actions = np.zeros((0, spaces.heads), np.int32)
        self.rewards, self.durations, self.endings = np.zeros(0), np.zeros(0), np.zeros(0)
        self.first_entry = np.zeros(1, np.int32)
        self.targets, self.chances = np.zeros(0, np.int32), np.zeros(0)

    def make_room(self, states: int, more_pairs: float, more_entries: float) -> None:
        pairs = room_for(self.counts[PAIRS] + more_pairs, len(self.rewards))
        entries = room_for(self.counts[ENTRIES] + more_entries, len(self.chances))
        sizes = dict.fromkeys(["observations", "masks", "flags"], states) | {"first_pair": states + 1}
        sizes |= dict.fromkeys(["actions", "rewards", "durations", "endings"], pairs) | {
            "first_entry": pairs + 1
        }
        for name, size in (sizes | dict.fromkeys(["targets", "chances"], entries)).items():
            setattr(self, name, enlarged(getattr(self, name), size))

    def add_pair(self, walker: Walker, index: StateIndex, number: int) -> None:
        """Record where the walker's action can lead from state `number`."""
        env: EventEnv = walker.env  # type: ignore[assignment]
        pair, entry = self.counts[PAIRS], self.counts[ENTRIES]
        total, duration = env.outlook(index.states[number], walker.action, self.weights)
        last_reward = np.nan
        mean_reward = 0.0 if total > 0.0 else np.nan
        for event in range(len(self.weights)):
            if self.weights[event] != 0.0:
                copy_into(walker.state, index.states[number])
                reward, ended = env.apply(walker.state, walker.action, event, duration)
                self.random_rewards[0] |= abs(reward - last_reward) > 0.0
                last_reward = reward
                chance = self.weights[event] / total
                mean_reward += chance * reward if chance >= 0.0 else np.nan
                if ended and walker.episodic:
                    self.endings[pair] += chance
                    continue
                if ended:
                    self.restarts[0] = True
                    walker.restart()
                self.targets[entry], self.chances[entry] = index.add(walker.state), chance
                entry += 1
        copy_into(self.actions[pair], walker.action)
        self.rewards[pair], self.durations[pair], self.first_entry[pair + 1] = mean_reward, duration, entry
        self.counts[PAIRS], self.counts[ENTRIES] = pair + 1, entry


def _expand(walker: Walker, index: StateIndex, tables: _Tables) -> float:
    """Expand states until none is left, and return 0; or return how many pairs found no room."""
    for number in range(tables.counts[EXPANDED], len(index.states)):
        if number == index.count[0]:
            break
        copy_into(walker.state, index.states[number])
        walker.has_choice()
        pairs = count_actions(walker.mask)
        entries = pairs * len(tables.weights)
        if (
            index.count[0] + entries > len(index.states)
            or tables.counts[PAIRS] + pairs > len(tables.rewards)
            or tables.counts[ENTRIES] + entries > len(tables.chances)
        ):
            return pairs
        copy_into(tables.observations[number], walker.observe())
        copy_rows(tables.masks[number], walker.mask)
        tables.flags[number, 0] = walker.env.regenerates(walker.state)
        tables.flags[number, 1] = walker.env.truncates(walker.state)
        for rank in range(int(pairs)):
            nth_action(walker.mask, rank, walker.action)
            tables.add_pair(walker, index, number)
        tables.first_pair[number + 1] = tables.counts[PAIRS]
        tables.counts[EXPANDED] = number + 1
    return 0.0


def enumerate_model(env: Env | MDP, max_states: int = MAX_STATES, start: Array | None = None) -> Model:
    """The exact model, or `OutOfReach` as soon as it is seen to be too large."""
    mdp = describe(env)
    env, name = mdp.env, mdp.name
    if not mdp.can_branch or mdp.continuous:
        raise OutOfReach("This environment's states and actions cannot be listed, so it has no exact model.")
    if not isinstance(env, EventEnv):
        raise OutOfReach(f"{name} gives only a step: list its events, as an EventEnv, for exact answers.")
    index, tables = StateIndex(mdp.start), _Tables(mdp.spaces, env.events)
    if mdp.random_start and not provides(env, ListsStarts):
        raise OutOfReach(f"{name} draws its first state in reset, so exact answers need its starts method.")
    firsts, chances = (mdp.start if start is None else start)[None], np.ones(1)
    if start is None and provides(env, ListsStarts):
        firsts, chances = env.starts()
    index.make_room(len(firsts))
    numbers = [index.find_or_add(state) for state in firsts]
    max_entries = min(max(max_states, 100_000) * TRANSITIONS_PER_STATE, MOST_TRANSITIONS)
    while True:
        pairs = bind_walker(_expand, mdp, index, tables)()
        entries = pairs * len(tables.weights)
        if index.count[0] > max_states or tables.counts[ENTRIES] + entries > max_entries:
            raise OutOfReach(
                f"{name} has over {max_states:,} states or {max_entries:,} transitions: "
                "make the model smaller, or raise max_states."
            )
        if tables.restarts[0] and mdp.random_start:
            raise OutOfReach(f"{name} restarts at random, so exact answers need it to be episodic.")
        if not pairs:
            return _finish(mdp, index, tables, np.bincount(numbers, chances, index.count[0]))
        index.make_room(index.count[0] + entries)
        tables.make_room(len(index.states), pairs, entries)


def finite_model(env: Env | MDP, max_states: int, start: Array | None = None) -> Model:
    """The exact model of the environment or, if that is infinite, of a version that is cut off."""
    mdp = describe(env)
    finite = mdp.env.cut_off(max_states) if provides(mdp.env, Unbounded) else mdp.env
    if finite is None:
        raise OutOfReach(
            f"{mdp.name} is infinite, and a faithful cut would have over {max_states:,} states: "
            "cut it yourself with its max_ keys, or raise max_states."
        )
    if start is not None and provides(finite, ValidatesStates) and not finite.holds(start):
        raise OutOfReach(f"The state {start.tolist()} lies beyond the cut.")
    if finite is mdp.env:
        return enumerate_model(mdp, max_states, start)
    return replace(enumerate_model(finite, max_states, start), is_cut_off=True)


def _finish(mdp: MDP, index: StateIndex, tables: _Tables, start: Array) -> Model:
    states, pairs, entries = tables.counts.tolist()
    transitions = sparse.csr_array(
        (tables.chances[:entries], tables.targets[:entries], tables.first_entry[: pairs + 1]), (pairs, states)
    )
    model = Model(
        mdp=mdp,
        states=index.states[:states],
        observations=tables.observations[:states],
        masks=tables.masks[:states],
        regenerates=tables.flags[:states, 0],
        truncates=tables.flags[:states, 1],
        start=start,
        first_pair=tables.first_pair[: states + 1],
        actions=tables.actions[:pairs],
        rewards=tables.rewards[:pairs],
        durations=tables.durations[:pairs],
        random_rewards=bool(tables.random_rewards[0]),
        endings=tables.endings[:pairs],
        transitions=transitions,
    )
    for pair in np.flatnonzero(~np.isfinite(model.rewards))[:1]:
        raise InputError(
            f"In state {model.states[model.owner[pair]].tolist()}, action {model.actions[pair].tolist()} "
            "has a negative weight, no positive one, or a reward that is not finite: fix weigh or apply."
        )
    transitions.sum_duplicates()
    return model
