"""The adapter for a `BatchEnv`. A window is played on the model's device, and copied back once."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from pgtrain.batch_env import Batch
from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.simulators.batch_model import Outcome
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import EVENTS
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.streams import uniform_at, uniforms_at
from pgtrain.simulators.trajectory import Trajectory

Choose = Callable[[Tensor, Tensor], tuple[Tensor, Tensor | None]]
"""From observations and masks to the actions as they are drawn, and any log-probabilities."""


class Move(NamedTuple):
    observations: Tensor
    masks: Tensor
    actions: Tensor
    log_probs: Tensor | None
    outcome: Outcome
    ended: Array
    """By the model, or by a cap."""
    state: Batch
    """Where each path then stands, which is at a new start if its episode ended."""


class BatchSimulator(Simulator):
    """Paths share torch's generator. Two that are to meet the same events are stepped in separate calls."""

    def __init__(self, mdp: MDP, counters: Array, rows: Array | None = None) -> None:
        assert mdp.batch
        self.model = mdp.batch
        super().__init__(mdp, counters, rows)

    def _halves(self) -> list[Array]:
        """The paths with a stream of their own and those that repeat one, or nothing if none does."""
        is_first = np.zeros(len(self.states), np.bool_)
        is_first[np.unique(self.counters[:, EVENTS], return_index=True)[1]] = True
        return [] if is_first.all() else [np.flatnonzero(is_first), np.flatnonzero(~is_first)]

    def _next_seed(self) -> int:
        self.counters[:, EVENTS] += 1
        return int(uniform_at(self.counters[0, EVENTS]) * 2**53)

    def _first_states(self, halves: list[Array]) -> Batch:
        mdp, seed = self.mdp, self._next_seed()
        rows = self.rows[:, 0] + (uniforms_at(self.counters[:, EVENTS]) * self.rows[:, 1]).astype(int)
        starts = mdp.scenarios.states(rows) if mdp.scenarios else np.tile(mdp.start, (len(rows), 1))
        self.counters[:, EVENTS] += 1
        if not halves:
            return self.model.reset(self.model.unpack(starts), self._next_seed())
        return _merged([self.model.reset(self.model.unpack(starts[half]), seed) for half in halves], halves)

    def _draw_first_states(self, chosen: Array) -> None:
        with torch.no_grad(), self.model.own_generators():
            self.states[chosen] = self.model.pack(self._first_states(self._halves()))[chosen]

    def _step(self, state: Batch, fitted: Tensor, halves: list[Array]) -> Outcome:
        seed = self._next_seed()
        if not halves:
            return self.model.step(state, fitted, seed)
        states, rewards, durations, ended, kpis = zip(
            *(self.model.step({k: v[half] for k, v in state.items()}, fitted[half], seed) for half in halves),
            strict=True,
        )
        order = np.argsort(np.concatenate(halves))
        earned, lasted, noted = (torch.cat(parts)[order] for parts in (rewards, durations, kpis))
        return Outcome(_merged(list(states), halves), earned, lasted, np.concatenate(ended)[order], noted)

    def _counted(self, outcome: Outcome, rows: Array) -> Outcome:
        """With the prices of its KPIs in the reward, where gradients reach them."""
        kpis = outcome.kpis.detach().double().cpu().numpy()[rows]
        if not np.isfinite(kpis).all():
            raise InputError(f"{self.mdp.name}.step gave a KPI that is not finite: give finite numbers.")
        self.count(rows, kpis, outcome.durations.detach().cpu().numpy()[rows])
        if (prices := self.mdp.prices) is None:
            return outcome
        exposure = self.model.tensor(self.ages == 0) if self.mdp.objective.episodic else outcome.durations
        paid = outcome.kpis @ self.model.tensor(prices) + prices[-1] * exposure
        return outcome._replace(rewards=outcome.rewards + paid[:, None] / outcome.rewards.shape[1])

    def moves(self, state: Batch, choose: Choose, steps: int, running: Array | None = None) -> Iterator[Move]:
        """Step on from `state`, with gradients if they are enabled. The caller then calls `store`.

        Only the paths that are `running` move, and each stops at the end of its episode.
        """
        model, objective, halves = self.model, self.mdp.objective, self._halves()
        with model.own_generators():
            for _ in range(steps):
                if running is not None and not running.any():
                    break
                observations, masks = model.observe(state), model.masks(state)
                actions, log_probs = choose(observations, masks)
                fitted = model.head.fit(actions.to(observations), observations, masks)
                moving = np.ones(len(self.ages), np.bool_) if running is None else running.copy()
                outcome = self._step(state, fitted, halves)
                outcome = self._counted(outcome, moving.nonzero()[0]) if self.mdp.kpis else outcome
                self.ages += moving & objective.episodic
                ended = moving & (outcome.ended | model.holds("interrupted", outcome.state))
                ended |= moving & objective.episodic & (self.ages >= objective.longest_episode)
                state, streams = _where(moving, outcome.state, state), self.counters[:, EVENTS] + 3
                if ended.any():
                    state, self.ages[ended] = _where(ended, self._first_states(halves), state), 0
                self.counters[:, EVENTS] = streams  # Later draws do not depend on whether an episode ended.
                if running is not None:
                    running &= ~ended
                yield Move(observations, masks, actions, log_probs, outcome, ended, state)

    def load(self) -> Batch:
        return self.model.unpack(self.states)

    def store(self, state: Batch, rewards: Array) -> None:
        """`rewards` are those of the window, which is checked as a whole to spare the device a wait."""
        self.states[:] = self.model.pack(state)
        broken = [name for name, part in self.mdp.parts.split(self.states).items() if np.isnan(part).any()]
        if broken or np.isnan(rewards).any():
            raise InputError(
                f"{self.mdp.name}.step gave NaN in {repr(broken[0]) if broken else 'the reward'}: look for a "
                "division by zero, or the logarithm or root of a negative number."
            )

    @torch.no_grad()
    def play(self, trajectory: Trajectory, actor: Any, steps: int) -> None:
        model, running, state = self.model, trajectory.running, self.load()
        was_running = running.copy()
        moves = list(self.moves(state, actor.choose, steps, running if trajectory.one_episode else None))
        count, state = len(moves), moves[-1].state if moves else state
        trajectory.observations[: count + 1] = _stacked(
            [*(m.observations for m in moves), model.observe(state)]
        )
        if self.mdp.spaces.masked:
            trajectory.masks[: count + 1] = _stacked([*(move.masks for move in moves), model.masks(state)])
        else:
            trajectory.masks[: count + 1] = self.mdp.spaces.real_choices
        masks = trajectory.masks[: count + 1]
        if not masks.any(axis=-1).all():
            raise InputError(f"{self.mdp.name}.restrict leaves no feasible action in some state: leave one.")
        trajectory.has_choice[: count + 1] = self.mdp.continuous or (masks.sum(axis=-1) > 1).any(axis=-1)
        if moves:
            self._record(trajectory, moves)
        if trajectory.one_episode:
            ends = np.vstack([trajectory.ended[:count], np.ones_like(running)]).argmax(axis=0)
            trajectory.lengths[:] = was_running * np.minimum(ends + 1, count)
        self.store(state, trajectory.rewards[:count])

    def _record(self, trajectory: Trajectory, moves: list[Move]) -> None:
        model, steps, outcomes = self.model, slice(len(moves)), [move.outcome for move in moves]
        trajectory.actions[steps] = _stacked([move.actions for move in moves])
        rewards = _stacked([outcome.rewards for outcome in outcomes])
        trajectory.rewards[steps] = rewards.sum(axis=-1, dtype=float)
        trajectory.durations[steps] = _stacked([outcome.durations for outcome in outcomes])
        trajectory.log_probs[steps] = 0.0
        if log_probs := [move.log_probs for move in moves if move.log_probs is not None]:
            trajectory.log_probs[steps] = (by_head := _stacked(log_probs)).sum(axis=-1)
            if trajectory.by_entity:
                trajectory.head_log_probs[steps] = by_head
        if trajectory.by_entity:
            trajectory.entity_rewards[steps] = rewards * rewards.shape[-1] / self.mdp.spaces.entities
        trajectory.ended[steps] = ended = np.array([move.ended for move in moves])
        trajectory.regenerates[steps] = ended | [model.holds("regenerates", move.state) for move in moves]
        trajectory.truncates[steps] = [model.holds("truncates", move.state) for move in moves]
        if trajectory.bootstraps:
            trajectory.cut[steps] = cut = ended & ~np.array([outcome.ended for outcome in outcomes])
            for step in np.flatnonzero(cut.any(axis=1)).tolist():
                trajectory.cut_at[step] = model.observe(outcomes[step].state).cpu().numpy()


def _stacked(tensors: list[Tensor]) -> Array:
    return np.asarray(torch.stack(tensors).cpu().numpy())


def _merged(states: list[Batch], halves: list[Array]) -> Batch:
    order = np.argsort(np.concatenate(halves))
    return {name: torch.cat([state[name] for state in states])[order] for name in states[0]}


def _where(chosen: Array, state: Batch, otherwise: Batch) -> Batch:
    if chosen.all():
        return state
    paths = torch.from_numpy(chosen).to(next(iter(state.values())).device)
    return {
        name: part.where(paths.view(-1, *[1] * (part.ndim - 1)), otherwise[name])
        for name, part in state.items()
    }
