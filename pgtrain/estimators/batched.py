"""What REINFORCE and PPO share: paths, a batch of their transitions, and a gradient over its rows."""

import numpy as np
import torch

from pgtrain.env import Array, Env
from pgtrain.estimators.critic import Critic
from pgtrain.estimators.learner import Learner, require_room
from pgtrain.estimators.ranks import Ranks
from pgtrain.estimators.safeguards import SafeguardOptions, Safeguards
from pgtrain.estimators.surrogate import Surrogate
from pgtrain.estimators.updates import Updater
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.kernels import bind
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.rollout import CompiledRollout, Rollout
from pgtrain.simulation.streams import Purpose


def credits(excess: Array, decays: Array, after: float = 0.0) -> Array:
    """wₙ = eₙ + decayₙ · wₙ₊₁ along the first axis, where decayₙ is into the state after step n."""
    weights, later = np.empty_like(excess), after
    for step in reversed(range(len(excess))):
        later = weights[step] = excess[step] + decays[step] * later
    return weights


def rollout_on(
    engine: str, env: Env, policy: Policy, updater: Updater, paths: Paths, batch: Batch
) -> Rollout | CompiledRollout:
    if engine == "compiled":
        return CompiledRollout(env, policy, updater.current(), paths, batch)
    return Rollout(env, policy, paths, batch)


class Tally:
    """The discounted return so far of each path's episode, and the weight of its next reward."""

    free_axes = 1
    saved = ("returns", "weights")

    def __init__(self, paths: int) -> None:
        self.returns, self.weights = np.zeros(paths), np.ones(paths)

    def forget(self, paths: Array) -> None:
        self.returns[paths], self.weights[paths] = 0.0, 1.0


def _finished_episodes(batch: Batch, tally: Tally, discount: float) -> tuple[float, float]:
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
    saved = (*Learner.saved, "paths", "tally", "updater", "critic")
    critic: Critic | None = None

    def __init__(
        self,
        options: SafeguardOptions,
        env: Env,
        policy: Policy,
        updater: Updater,
        engine: str,
        seed: int,
        ranks: Ranks,
        paths: int,
        window: int,
        one_episode: bool = False,
        keeps_states: bool = False,
    ) -> None:
        spaces = env.spaces
        require_room(
            paths * window * (spaces.observation_size + spaces.heads * spaces.choices + 8), "the batch's size"
        )
        self.updater, self.engine, self.discount = updater, engine, float(env.discount)
        self._env, self._policy, self.ranks = env, policy, ranks
        self._speed = 1.0 if engine == "compiled" else 0.2 if compiles(env) else 0.01
        self.paths, self.tally = Paths(env, paths, seed, Purpose.TRAINING, ranks.index), Tally(paths)
        self._safeguards = Safeguards(options, env, self.paths, seed, ranks)
        self.first_life = options.first_life(env)
        self.batch = Batch(env, window, paths, float_type(policy), one_episode, keeps_states)
        self._rollout = rollout_on(engine, env, policy, updater, self.paths, self.batch)
        self.surrogate = Surrogate(policy, updater.current(), self.batch, engine)
        self._finished_episodes = bind(_finished_episodes, self.batch, self.tally) if env.episodic else None

    def affordable(self, steps: int) -> int:
        """A default budget for the compiled engine, cut down for the slower ways of running."""
        return round(min(steps, 30_000_000 * self._speed))

    def prepare_paths(self) -> None:
        if not self.batch.one_episode:
            window = len(self.batch.rewards)
            self.tally.forget(self._safeguards.restart(self.updates, self.updates * window, window))

    def simulate(self) -> Batch:
        self.prepare_paths()
        batch = self._rollout.run(len(self.batch.rewards))
        networks = [self._policy, *([self.critic.network] if self.critic else [])]
        if not self._safeguards.staggering(self.updates * len(batch.rewards)):
            self._safeguards.rescale(self.updates, networks, self._observed)
        if self._finished_episodes:
            earned, spent = self._finished_episodes(self.discount)
        else:
            earned, spent = float(batch.rewards.sum()), float(batch.durations.sum())
        earned, spent, steps = self.ranks.sum(earned, spent, int(batch.lengths.sum()))
        self.earned, self.spent, self.steps = self.earned + earned, self.spent + spent, self.steps + steps
        return batch

    def _observed(self) -> torch.Tensor:
        counted = self.batch.counted()
        return torch.from_numpy(self.batch.observations[: len(counted)][counted])

    def resumed(self) -> None:
        if self._env.is_external:  # Its episodes have begun again.
            self.tally.forget(np.ones(len(self.tally.returns), np.bool_))

    def metrics(self) -> dict[str, float]:
        scale = {"value_scale": self.critic.scale} if self.critic else {}
        return {"step_size": self.updater.step_size(self.updates), **scale}
