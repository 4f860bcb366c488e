"""A critic whose passes are compiled. Its network is pgtrain's own, whatever the policy's engine."""

import numpy as np

from pgtrain.compiler.arrays import fill
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array, scratch
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.actor_critic.lookahead import Lookahead, Successors, look_ahead
from pgtrain.estimators.actor_critic.shards import Shards
from pgtrain.policies.policy import Policy
from pgtrain.simulators.mdp import MDP


class _Rows:
    """A batch's observations as a flat list, with the network's outputs and their targets for each."""

    free_axes = 1

    def __init__(self, observations: Array, values: int) -> None:
        self.observations = observations
        self.outputs, self.targets = np.zeros((2, len(observations), values))


class _Worker:
    def __init__(self, network: Policy, parameters: Array, values: int) -> None:
        self.compiled, self.cells = network.batched(parameters, network.batch_rows), scratch((values, 1))

    def forward(self, rows: _Rows, chosen: Array) -> None:
        for place, row in enumerate(chosen):
            self.compiled.put(place, rows.observations[row])
        self.compiled.forward(len(chosen))
        for place, row in enumerate(chosen):
            self.compiled.get(place, self.cells)
            for value in range(len(self.cells)):
                rows.outputs[row, value] = self.cells[value, 0]

    def backward(self, rows: _Rows, chosen: Array, gradient: Array) -> None:
        for place, row in enumerate(chosen):
            for value in range(len(self.cells)):
                self.cells[value, 0] = (rows.targets[row, value] - rows.outputs[row, value]) / len(self.cells)
            self.compiled.set_logit_gradient(place, self.cells)
        self.compiled.backward(len(chosen), gradient)


def _pass(
    worker: _Worker, rows: _Rows, shards: Shards, first: int, end: int, count: int, learns: bool
) -> None:
    worker.compiled.prepare()
    for shard in range(first, end):
        fill(shards.sums[shard], 0.0)
        for block in range(shards.first_block(count, shard), shards.first_block(count, shard + 1)):
            worker.forward(rows, shards.rows_of(block, count))
            if learns:
                worker.backward(rows, shards.rows_of(block, count), shards.sums[shard])


class CompiledCritic(Critic):
    def _prepare(self, mdp: MDP) -> None:
        super()._prepare(mdp)
        network, parameters, shape = self.network, self.updater.current(), self._targets.shape
        values = shape[0] if self.by_entity else 1
        self._rows = rows = _Rows(self._observations, values)
        self._targets, self._values = rows.targets.T.reshape(shape), rows.outputs.T.reshape(shape)
        self._shards = shards = Shards(network, parameters, len(rows.targets))
        self._passes = shards.pool(lambda: bind(_pass, _Worker(network, parameters, values), rows, shards))
        self._means = Lookahead(self._trajectory) if self._trajectory.keeps_states else None
        if self._means:
            self._look_ahead = shards.pool(
                lambda: mdp.bind(look_ahead, Successors(mdp, network, parameters), self._means)
            )

    def _outputs(self, rows: int) -> Array:
        self._shards.work_on(self._passes, np.arange(rows), False)
        return np.asarray(self._values[..., :rows])

    def descent(self, rows: Array) -> Array:
        return self._shards.total(self._passes, rows, True)

    def values(self, steps: int) -> tuple[Array, Array, Array]:
        before, rewards, after = super().values(steps)
        if not self._means:
            return before, rewards, after
        self._look_ahead.share(before.size, before.size, self.fits)
        self.successors = int(self._means.successors[: before.size].sum())
        rewards, outputs = (
            part[: before.size].reshape(before.shape) for part in (self._means.rewards, self._means.outputs)
        )
        return before, rewards, self.shift + self.scale * outputs
