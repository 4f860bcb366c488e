"""Step all the paths of another simulator at once, so that its copies can be shared among processes."""

import math

import numpy as np

from pgtrain.env import Array, Rule
from pgtrain.rollout.actor import SMALLEST_CHANCE
from pgtrain.rollout.rules import Heuristic, RandomPlay, actor_by, nearest_feasible
from pgtrain.simulators.external.bridge import CUT_SHORT
from pgtrain.simulators.external.copies import DURATION, REWARD, TERMINATED
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.paths import POLICY, Paths
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.trajectory import Trajectory


class BridgedSteps:
    """It fills a batch as a stepper would, a step of every running path at a time."""

    def __init__(self, mdp: MDP, paths: Paths, batch: Trajectory) -> None:
        assert mdp.bridge
        self._mdp, self._bridge, self._paths, self._batch = mdp, mdp.bridge, paths, batch

    def advance(self, probs: Array, greedy: bool, step: int) -> None:
        """Take step number `step` by the policy's answers, and record the states reached. −1 only records."""
        batch, rows = self._batch, self.running()
        if step >= 0:
            deciding = rows[batch.has_choice[step, rows]]
            choose = self._real_actions if self._mdp.continuous else self._choices
            batch.log_likelihoods[step, rows] = 0.0
            chosen = choose(probs[deciding], batch.masks[step, deciding], deciding, greedy)
            batch.actions[step, deciding], batch.log_likelihoods[step, deciding] = chosen
            self.move(step, rows)
        self.record(step + 1, rows)

    def running(self) -> Array:
        return self._batch.running.nonzero()[0]

    def _choices(self, probs: Array, masks: Array, rows: Array, greedy: bool) -> tuple[Array, Array]:
        """A choice is feasible even if divergence has left the chances NaN."""
        scores = probs
        if not greedy:
            passed = probs.cumsum(axis=-1)
            scores = passed > self._paths.draw(rows, POLICY, probs.shape[1])[..., None] * passed[..., -1:]
        actions = np.where(masks, scores, -1.0).argmax(axis=-1)
        chances = np.take_along_axis(probs, actions[..., None], axis=-1)
        return actions, np.log(chances + SMALLEST_CHANCE).sum(axis=(1, 2))

    def _real_actions(self, normals: Array, masks: Array, rows: Array, greedy: bool) -> tuple[Array, Array]:
        means, deviations = normals[..., 0], normals[..., 1]
        draws = self._paths.draw(rows, POLICY, 2 * means.shape[1])
        noise = np.sqrt(-2 * np.log1p(-draws[:, ::2])) * np.cos(2 * math.pi * draws[:, 1::2]) * (not greedy)
        log_densities = -(noise**2) / 2 - np.log(deviations * math.sqrt(2 * math.pi))
        return means + deviations * noise, log_densities.sum(axis=1)

    def move(self, step: int, rows: Array) -> None:
        mdp, paths, batch, bridge = self._mdp, self._paths, self._batch, self._bridge
        actions = batch.actions[step, rows]
        if mdp.spaces.bounds:
            actions = actions.clip(*np.transpose(mdp.spaces.bounds))
        reports = bridge.step_all(paths.states, rows, actions)
        batch.rewards[step, rows], batch.durations[step, rows] = reports[:, REWARD], reports[:, DURATION]
        terminated, capped = reports[:, TERMINATED] > 0, paths.states[rows, CUT_SHORT] > 0
        if mdp.episodic:
            paths.ages[rows] += 1
            capped |= paths.ages[rows] >= mdp.longest_episode
        if batch.bootstraps:
            batch.cut[step, rows] = capped & ~terminated
            batch.cut_at[step, rows] = paths.states[rows, bridge.seen]
        batch.ended[step, rows] = batch.regenerates[step, rows] = ended = terminated | capped
        if ended.any():
            paths.restart(rows[ended])
        if mdp.has_regeneration_state:
            batch.regenerates[step, rows] |= np.array([*map(bridge.regenerates, paths.states[rows])], bool)
        if mdp.has_truncation_set:
            batch.truncates[step, rows] = [*map(bridge.truncates, paths.states[rows])]
        if batch.one_episode:
            batch.lengths[rows], batch.running[rows] = step + 1, ~ended

    def record(self, step: int, rows: Array) -> None:
        batch, states, seen = self._batch, self._paths.states[rows], self._bridge.seen
        masks = states[:, seen.stop :].reshape(len(rows), *batch.masks.shape[2:]) > 0
        batch.observations[step, rows], batch.masks[step, rows] = states[:, seen], masks
        if masks.shape[2] > 1 and masks.all():
            batch.has_choice[step, rows] = True
            return
        batch.has_choice[step, rows] = (masks.sum(axis=(1, 2)) > masks.shape[1]) | self._mdp.continuous
        batch.actions[step, rows] = masks.argmax(axis=-1)


class RuleRollout:
    """Fills a batch under a rule."""

    def __init__(self, mdp: MDP, rule: Rule, paths: Paths, batch: Trajectory) -> None:
        self.batch, self._steps = batch, BridgedSteps(mdp, paths, batch)
        self._mdp, self._rule, self._paths = mdp, rule, paths
        self._stepper, self._actor = EnvStepper(mdp), actor_by(rule, mdp)

    def refill(self, steps: int) -> Trajectory:
        batch = self.batch
        self._steps.record(0, self._steps.running())
        for step in range(steps):
            if not len(rows := self._steps.running()):
                break
            if len(deciding := rows[batch.has_choice[step, rows]]):
                batch.actions[step, deciding] = self._actions(deciding, batch.masks[step, deciding])
            self._steps.move(step, rows)
            self._steps.record(step + 1, rows)
        return batch

    def _actions(self, rows: Array, masks: Array) -> Array:
        """A stepper takes longer than many a simulator's step, so the usual rules do without one."""
        mdp, rule, paths = self._mdp, self._rule, self._paths
        if isinstance(rule, Heuristic):
            seen = mdp.visible(paths.states[rows]).astype(rule.input_type)
            wanted = np.array([*map(rule.function, seen)], float).reshape(masks.shape[:2])
            if not mdp.continuous:
                is_feasible = ((wanted[..., None] == np.arange(masks.shape[2])) & masks).any(axis=-1)
                for row, head in np.argwhere(~is_feasible).tolist():
                    wanted[row, head] = nearest_feasible(wanted[row, head], masks[row, head])
            return wanted
        if isinstance(rule, RandomPlay) and not mdp.continuous:
            draws = paths.draw(rows, POLICY, masks[0].size).reshape(masks.shape)
            return np.asarray((masks * (1 + draws)).argmax(axis=-1))
        return np.array([self._walked(path) for path in rows.tolist()])

    def _walked(self, path: int) -> Array:
        stepper = self._stepper
        stepper.load(self._paths, path)
        stepper.has_choice()
        self._actor.choose(stepper)
        stepper.store(self._paths, path)
        return np.array(stepper.action)
