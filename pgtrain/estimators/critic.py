"""A learned value function, fitted by regression on a batch's observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from pgtrain.checks import each, number, optional, whole
from pgtrain.env import Array, Env, scratch
from pgtrain.estimators.shards import ROWS_WORTH_A_THREAD, Shards, blocks_of
from pgtrain.estimators.updates import Updater, UpdateRule, flat_gradient
from pgtrain.networks.stack import Stack
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch
from pgtrain.simulation.kernels import bind
from pgtrain.simulation.paths import fill
from pgtrain.simulation.streams import Purpose
from pgtrain.twin import BLOCK_ROWS

FORGETTING = 0.05


@dataclass(kw_only=True)
class CriticOptions:
    critic_hidden: Sequence[int] = (32, 32)
    critic_step_size: float | None = None
    """Adam's first step size. It decays on the policy's schedule."""

    def check_critic(self) -> None:
        self.critic_hidden = each(whole, "algo.critic_hidden", self.critic_hidden, at_least=1, at_most=8192)
        self.critic_step_size = optional(number, "algo.critic_step_size", self.critic_step_size, at_least=0)


class _Rows:
    """A batch's observations as a flat list, with the network's output and its target for each."""

    free_axes = 1

    def __init__(self, batch: Batch) -> None:
        self.observations = batch.observations.reshape(-1, batch.observations.shape[2])
        self.outputs, self.targets = np.zeros((2, len(self.observations)))


class _Worker:
    def __init__(self, network: Stack, parameters: Array) -> None:
        self.block, self.cell = network.block(parameters, BLOCK_ROWS), scratch((1, 1))

    def output(self, place: int) -> float:
        self.block.get(place, self.cell)
        return float(self.cell[0, 0])


def _predict(worker: _Worker, rows: _Rows, first: int, end: int, count: int) -> None:
    for shard in range(first, end):
        for start in blocks_of(count, shard):
            size = min(BLOCK_ROWS, count - start)
            for place in range(size):
                worker.block.put(place, rows.observations[start + place])
            worker.block.forward(size)
            for place in range(size):
                rows.outputs[start + place] = worker.output(place)


def _accumulate(worker: _Worker, rows: _Rows, shards: Shards, first: int, end: int, count: int) -> None:
    worker.block.prepare()
    for shard in range(first, end):
        fill(shards.sums[shard], 0.0)
        for start in blocks_of(count, shard):
            chosen = shards.rows[start : min(start + BLOCK_ROWS, count)]
            for place, row in enumerate(chosen):
                worker.block.put(place, rows.observations[row])
            worker.block.forward(len(chosen))
            for place, row in enumerate(chosen):
                worker.cell[0, 0] = rows.targets[row] - worker.output(place)
                worker.block.set_pull(place, worker.cell)
            worker.block.backward(len(chosen), shards.sums[shard])


class Critic:
    """V = shift + scale · network. When the scale follows the targets, the last layer changes to keep V."""

    saved = ("network", "updater", "shift", "scale", "fits")

    def __init__(
        self,
        options: CriticOptions,
        env: Env,
        policy: Policy,
        batch: Batch,
        engine: str,
        seed: int,
        half_life: float,
    ) -> None:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(np.random.default_rng([seed, Purpose.CRITIC]).integers(2**62)))
            self.network = Stack(
                replace(env.spaces, heads=1, choices=1), options.critic_hidden, None, True, 0.0
            )
        self.network.to(policy.tensor([]).device)
        rule = UpdateRule(optimizer="adam", step_size=options.critic_step_size)
        self.updater = Updater(rule, self.network, 0.005, half_life)
        self.shift, self.scale, self.fits = 0.0, 0.0, 0
        self._batch, self._rows = batch, _Rows(batch)
        self._shards = (
            Shards(self.updater.current(), len(self._rows.targets)) if engine == "compiled" else None
        )
        self._bind()

    def _bind(self) -> None:
        """A twin takes its input scaling when it is made."""
        if shards := self._shards:
            parameters, rows = self.updater.current(), self._rows
            self._predict = shards.team(lambda: bind(_predict, _Worker(self.network, parameters), rows))
            self._learn = shards.team(
                lambda: bind(_accumulate, _Worker(self.network, parameters), rows, shards)
            )

    def values(self, steps: int) -> tuple[Array, Array]:
        """V before and after each of the batch's first steps. Nothing follows the true end of an episode."""
        batch, count = self._batch, (steps + 1) * self._batch.rewards.shape[1]
        if self._shards:
            (self._predict if count >= ROWS_WORTH_A_THREAD else self._predict.alone)(count)
            values = self.shift + self.scale * self._rows.outputs[:count].reshape(steps + 1, -1)
        else:
            values = self.at(self._rows.observations[:count]).reshape(steps + 1, -1)
        if not self._batch.episodic:
            return values[:-1], values[1:]
        after = np.where(batch.ended[:steps], 0.0, values[1:])
        if (cut := batch.cut[:steps]).any():
            after[cut] = self.at(batch.cut_at[:steps][cut])
        return values[:-1], after

    @torch.no_grad()
    def at(self, observations: Array) -> Array:
        outputs = self.network(self.network.tensor(observations))[:, 0]
        return np.asarray(self.shift + self.scale * outputs.cpu().double().numpy())

    def aim(self, targets: Array, counted: Array | None = None) -> None:
        """Set the targets for the batch's first rows, and move the scale towards theirs."""
        seen = targets.ravel() if counted is None else targets[counted]
        if not self.fits:
            observations = self._batch.observations[: len(targets)]
            self.network.calibrate(torch.from_numpy(observations.reshape(-1, observations.shape[2])))
            self._bind()
        self.fits += 1
        weight = max(1 / self.fits, FORGETTING)
        shift = self.shift + weight * (seen.mean() - self.shift)
        scale = float(np.sqrt((1 - weight) * self.scale**2 + weight * np.square(seen - shift).mean()))
        if scale > 0:
            last = self.network.layers[-1].data
            last *= self.scale / scale
            last[-1] += (self.shift - shift) / scale
        self.shift, self.scale = float(shift), scale
        self._rows.targets[: targets.size] = (targets.ravel() - shift) / (scale or 1.0)

    def learn(self, rows: Array, clock: float) -> None:
        """One step down the squared error on these rows."""
        if self._shards:
            direction = self._shards.total(self._learn, rows)
        else:
            outputs = self.network(self.network.tensor(self._rows.observations[rows]))[:, 0]
            errors = outputs - self.network.tensor(self._rows.targets[rows])
            direction = flat_gradient(-errors.square().sum() / 2, self.network)
        self.updater.ascend(direction / len(rows), clock)
