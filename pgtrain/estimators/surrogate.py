"""The gradient of PPO's clipped surrogate over rows of a batch, on either engine.

    mean of  min(ρA, clip(ρ, 1 − c, 1 + c) A) + β · entropy + b · barrier

ρ is μ(action) / its chance when taken. Before θ moves it is 1, so the first term's gradient is also
the plain policy gradient, the mean of A ∇ log μ.
"""

from collections.abc import Callable

import numpy as np
import torch

from pgtrain.env import Array, Rule
from pgtrain.estimators.shards import Shards, blocks_of
from pgtrain.policy import Policy, flat_gradient
from pgtrain.simulation.actor import Actor, chance_of
from pgtrain.simulation.batch import Batch
from pgtrain.simulation.kernels import bind
from pgtrain.simulation.paths import fill
from pgtrain.twin import BLOCK_ROWS, Block


class Decisions:
    """A batch seen as a flat list of rows, with an advantage for each."""

    free_axes = 1

    def __init__(self, batch: Batch) -> None:
        self.observations = batch.observations.reshape(-1, *batch.observations.shape[2:])
        self.masks = batch.masks.reshape(-1, *batch.masks.shape[2:])
        self.actions = batch.actions.reshape(-1, batch.actions.shape[2])
        self.likelihoods = batch.likelihoods.reshape(-1)
        self.advantages = np.zeros(len(self.likelihoods))


def _accumulate(
    actor: Actor,
    block: Block,
    decisions: Decisions,
    shards: Shards,
    first: int,
    end: int,
    count: int,
    clip: float,
    bonus: float,
    barrier: float,
) -> None:
    block.prepare()
    for shard in range(first, end):
        fill(shards.sums[shard], 0.0)
        for start in blocks_of(count, shard):
            rows = shards.rows[start : min(start + BLOCK_ROWS, count)]
            for place, row in enumerate(rows):
                block.put(place, decisions.observations[row])
            block.forward(len(rows))
            for place, row in enumerate(rows):
                block.get(place, actor.logits)
                actor.normalise_all(decisions.masks[row])
                ratio = chance_of(decisions.actions[row], actor.probs) / decisions.likelihoods[row]
                advantage = decisions.advantages[row]
                clipped = ((ratio > 1.0 + clip) & (advantage > 0.0)) | (
                    (ratio < 1.0 - clip) & (advantage < 0.0)
                )
                actor.pull_towards(decisions.actions[row], 0.0 if clipped else ratio * advantage)
                actor.pull_apart(bonus)
                if barrier > 0.0:
                    actor.add_barrier_gradient(decisions.masks[row], barrier)
                block.set_pull(place, actor.pull)
            block.backward(len(rows), shards.sums[shard])


class Surrogate:
    def __init__(self, policy: Policy, parameters: Array, batch: Batch, engine: str) -> None:
        self._policy, self._decisions = policy, Decisions(batch)
        self.advantages = self._decisions.advantages.reshape(batch.rewards.shape)
        """For the caller to fill."""
        self._shards = None
        if engine == "compiled":
            self._shards = shards = Shards(parameters, batch.rewards.size)

            def kernel() -> Callable[..., None]:
                actor, block = (
                    Actor(Rule(), policy.spaces, policy.floor),
                    policy.block(parameters, BLOCK_ROWS),
                )
                return bind(_accumulate, actor, block, self._decisions, shards)

            self._team = shards.team(kernel)

    def gradient(self, rows: Array, clip: float = np.inf, bonus: float = 0.0, barrier: float = 0.0) -> Array:
        """The sum over `rows`, which number the batch's (step, path) places in order."""
        if self._shards:
            return self._shards.total(self._team, rows, clip, bonus, barrier)
        policy, decisions = self._policy, self._decisions
        logits = policy(policy.tensor(decisions.observations[rows]))
        masks, actions = (
            torch.from_numpy(part[rows]).to(logits.device) for part in (decisions.masks, decisions.actions)
        )
        before, advantages = (
            policy.tensor(np.log(decisions.likelihoods[rows])),
            policy.tensor(decisions.advantages[rows]),
        )
        ratios = (policy.log_likelihood(logits, masks, actions) - before).exp()
        gain = torch.minimum(ratios * advantages, ratios.clamp(1 - clip, 1 + clip) * advantages).sum()
        if barrier:
            gain = gain + barrier * policy.barrier(logits, masks).sum()
        return flat_gradient(gain + bonus * policy.entropy_of(logits, masks).sum(), policy)
