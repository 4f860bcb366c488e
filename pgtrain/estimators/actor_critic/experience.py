"""What REINFORCE and PPO share: paths, and a batch of their transitions."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.kernels import bind
from pgtrain.env import Array
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.actor_critic.recollection import Recollection
from pgtrain.estimators.learner import Learner, Setup, require_room
from pgtrain.estimators.safeguards import Safeguards, SimulatingAlgorithm
from pgtrain.policies.policy import Policy
from pgtrain.rollout.compiled import compiled_rollout
from pgtrain.rollout.rollout import torch_rollout, trajectory_for
from pgtrain.rollout.turns import Rollout
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.trajectory import Trajectory

LARGEST_LOG_RATIO = 20.0
"""Hundreds of heads that each move a little can make an action so much likelier that ρ would overflow."""


def rollout_on(learner: Learner, simulator: Simulator, steps: int, **options: bool) -> Rollout:
    """On the learner's engine. `options` are those of a `Trajectory`."""
    if learner.engine == "autograd":
        return torch_rollout(learner.policy, simulator, steps, **options)
    trajectory = trajectory_for(learner.policy, simulator, steps, **options)
    return compiled_rollout(learner.policy, learner.updater.current(), simulator, trajectory)


class Decisions:
    """A batch seen as a flat list of rows, with an advantage for each row or, by entity, each head."""

    free_axes = 1

    def __init__(self, trajectory: Trajectory) -> None:
        self.observations = trajectory.observations.reshape(-1, *trajectory.observations.shape[2:])
        self.masks = trajectory.masks.reshape(-1, *trajectory.masks.shape[2:])
        self.actions = trajectory.actions.reshape(-1, trajectory.actions.shape[2])
        self.log_probs: Array = trajectory.log_probs.reshape(-1)
        self.advantages: Array = np.zeros(len(self.log_probs))
        if trajectory.by_entity:
            self.log_probs = trajectory.head_log_probs.reshape(self.log_probs.size, -1)
            self.advantages = np.zeros_like(self.log_probs)

    def tensors(self, rows: Array, policy: Policy) -> list[Tensor]:
        """The observations, masks, actions, log-likelihoods when taken, and advantages."""
        numbers = self.observations[rows], self.log_probs[rows], self.advantages[rows]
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


def _finished_episodes(
    trajectory: Trajectory, open_episodes: EpisodeReturns, discount: float
) -> tuple[float, float]:
    """The total return of the episodes that ended in the batch, and their number."""
    total = episodes = 0.0
    for path in range(len(trajectory.lengths)):
        for step in range(trajectory.lengths[path]):
            open_episodes.returns[path] += open_episodes.weights[path] * trajectory.rewards[step, path]
            open_episodes.weights[path] *= discount
            if trajectory.ended[step, path]:
                total, episodes = total + open_episodes.returns[path], episodes + 1
                open_episodes.returns[path], open_episodes.weights[path] = 0.0, 1.0
    return total, episodes


class BatchLearner(Learner):
    saved = (*Learner.saved, "simulator", "episode_returns", "critic")
    critic: Critic | None = None

    def __init__(
        self, algo: SimulatingAlgorithm, setup: Setup, paths: int, window: int, **kind: bool
    ) -> None:
        """`kind` are the options of `Trajectory`."""
        super().__init__(algo, setup)
        spaces = self.mdp.spaces
        keys = "algo.episodes or env.max_steps" if kind.get("one_episode") else "algo.paths or algo.window"
        require_room(paths * window * (spaces.observation_size + spaces.heads * spaces.choices + 8), keys)
        self.simulator, self.episode_returns, self._window = (
            setup.simulator(paths),
            EpisodeReturns(paths),
            window,
        )
        self._safeguards = Safeguards(algo, setup, self.simulator)
        self._rollout = rollout_on(self, self.simulator, window, **kind)
        self.trajectory = self._rollout.trajectory
        self.recollection = Recollection(self.policy, self.trajectory) if self.policy.memory_size else None
        self._finished = (
            bind(_finished_episodes, self.trajectory, self.episode_returns, compiled=not self.mdp.batch)
            if self.mdp.objective.episodic
            else None
        )

    def prepare_paths(self) -> None:
        if not self.trajectory.one_episode:
            self.episode_returns.forget(
                self._safeguards.restart(self.updates, self.updates * self._window, self._window)
            )

    def simulate(self) -> Trajectory:
        """Fill the batch with the next window of every path, and count what it earned."""
        self.prepare_paths()
        first_memory = self.simulator.recall().copy()
        trajectory, taken = self._rollout.run(self._window), self.updates * self._window
        if self.recollection:
            self.recollection.refresh(first_memory)
        if not self._safeguards.staggering(taken):
            self._safeguards.rescale(
                self.updates,
                taken,
                self.critic.network if self.critic else None,
                lambda: torch.from_numpy(
                    trajectory.observations[: trajectory.lengths.max()][trajectory.counted()]
                ),
            )
        if self._finished:
            reward, time = map(float, self._finished(self.mdp.objective.discount))
        else:
            reward, time = float(trajectory.rewards.sum()), float(trajectory.durations.sum())
        reward, time, steps = self.ranks.sum(reward, time, int(trajectory.lengths.sum()))
        self.total_reward, self.total_time, self.steps = (
            self.total_reward + reward,
            self.total_time + time,
            self.steps + steps,
        )
        return trajectory

    def resume(self, state: dict[str, Any]) -> None:
        super().resume(state)
        if not self.mdp.can_branch:  # Its episodes have begun again.
            self.episode_returns.forget(np.ones(len(self.episode_returns.returns), np.bool_))

    def metrics(self) -> dict[str, float]:
        return super().metrics() | ({"value_scale": self.critic.scale} if self.critic else {})
