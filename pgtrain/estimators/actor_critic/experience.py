"""What REINFORCE and PPO share: paths, and a batch of their transitions."""

from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.kernels import bind
from pgtrain.env import Array
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.learner import Learner, Setup, require_room
from pgtrain.estimators.safeguards import Safeguards
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rollout import CompiledRollout, Rollout, TwinRollout
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.trajectory import Trajectory, float_type

if TYPE_CHECKING:
    from pgtrain.estimators.actor_critic.settings import PPO, Reinforce

LARGEST_LOG_RATIO = 20.0
"""Hundreds of heads that each move a little can make an action so much likelier that ρ would overflow."""


def rollout_on(learner: Learner, paths: Paths, batch: Trajectory) -> Rollout | CompiledRollout | TwinRollout:
    if learner.engine == "compiled":
        kind = TwinRollout if learner.mdp.bridge else CompiledRollout
        return kind(learner.mdp, learner.policy, learner.updater.current(), paths, batch)
    return Rollout(learner.mdp, learner.policy, paths, batch)


class Decisions:
    """A batch seen as a flat list of rows, with an advantage for each."""

    free_axes = 1

    def __init__(self, batch: Trajectory) -> None:
        self.observations = batch.observations.reshape(-1, *batch.observations.shape[2:])
        self.masks = batch.masks.reshape(-1, *batch.masks.shape[2:])
        self.actions = batch.actions.reshape(-1, batch.actions.shape[2])
        self.log_likelihoods = batch.log_likelihoods.reshape(-1)
        self.advantages = np.zeros(len(self.log_likelihoods))

    def tensors(self, rows: Array, policy: Policy) -> list[Tensor]:
        """The observations, masks, actions, log-likelihoods when taken, and advantages."""
        numbers = self.observations[rows], self.log_likelihoods[rows], self.advantages[rows]
        observations, *rest = map(policy.tensor, numbers)
        exact = (torch.from_numpy(part[rows]).to(observations.device) for part in (self.masks, self.actions))
        return [observations, *exact, *rest]


class EpisodeReturns:
    """The discounted return so far of each path's episode, and the weight of its next reward."""

    free_axes = 1
    saved = ("returns", "weights")

    def __init__(self, paths: int) -> None:
        self.returns, self.weights = np.zeros(paths), np.ones(paths)

    def forget(self, paths: Array) -> None:
        self.returns[paths], self.weights[paths] = 0.0, 1.0


def _finished_episodes(batch: Trajectory, tally: EpisodeReturns, discount: float) -> tuple[float, float]:
    """The total return of the episodes that ended in the batch, and their number."""
    total = episodes = 0.0
    for path in range(len(batch.lengths)):
        for step in range(batch.lengths[path]):
            tally.returns[path] += tally.weights[path] * batch.rewards[step, path]
            tally.weights[path] *= discount
            if batch.ended[step, path]:
                total, episodes = total + tally.returns[path], episodes + 1
                tally.returns[path], tally.weights[path] = 0.0, 1.0
    return total, episodes


class BatchLearner(Learner):
    saved = (*Learner.saved, "paths", "tally", "critic")
    critic: Critic | None = None

    def __init__(self, algo: "PPO | Reinforce", setup: Setup, paths: int, window: int, **kind: bool) -> None:
        """`kind` are the options of `Trajectory`."""
        super().__init__(algo, setup)
        spaces = self.mdp.spaces
        keys = "algo.episodes or env.max_steps" if kind.get("one_episode") else "algo.paths or algo.window"
        require_room(paths * window * (spaces.observation_size + spaces.heads * spaces.choices + 8), keys)
        self.paths, self.tally, self._window = setup.paths(paths), EpisodeReturns(paths), window
        self._safeguards = Safeguards(algo, setup, self.paths)
        self.batch = Trajectory(self.mdp, window, paths, float_type(self.policy), **kind)
        self._rollout = rollout_on(self, self.paths, self.batch)
        self._finished = bind(_finished_episodes, self.batch, self.tally) if self.mdp.episodic else None

    def prepare_paths(self) -> None:
        if not self.batch.one_episode:
            self.tally.forget(
                self._safeguards.restart(self.updates, self.updates * self._window, self._window)
            )

    def simulate(self) -> Trajectory:
        """Fill the batch with the next window of every path, and count what it earned."""
        self.prepare_paths()
        batch, taken = self._rollout.run(self._window), self.updates * self._window
        if not self._safeguards.staggering(taken):
            self._safeguards.rescale(self.updates, taken, self.critic.network if self.critic else None, batch)
        if self._finished:
            earned, spent = self._finished(self.mdp.discount)
        else:
            earned, spent = float(batch.rewards.sum()), float(batch.durations.sum())
        earned, spent, steps = self.ranks.sum(earned, spent, int(batch.lengths.sum()))
        self.earned, self.spent, self.steps = self.earned + earned, self.spent + spent, self.steps + steps
        return batch

    def resumed(self) -> None:
        if not self.mdp.can_branch:  # Its episodes have begun again.
            self.tally.forget(np.ones(len(self.tally.returns), np.bool_))

    def metrics(self) -> dict[str, float]:
        return super().metrics() | ({"value_scale": self.critic.scale} if self.critic else {})
