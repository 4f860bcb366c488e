"""The critic of a model with entities. V is a sum of one value for each, from a network that they share."""

import numpy as np
from torch import Tensor

from pgtrain.env import Array
from pgtrain.estimators.actor_critic.compiled_critic import CompiledCritic
from pgtrain.estimators.actor_critic.critic import Critic, CriticOptions, seen_by_a_critic
from pgtrain.estimators.learner import Setup
from pgtrain.policies.compiled_entities import CompiledEntityNetwork
from pgtrain.policies.entities import EntityNetwork
from pgtrain.simulators.mdp import MDP

PATHS_FOR_A_RATE = 128


class _Values(EntityNetwork):
    """Each entity's value or, scaled to vary about as much, their sum."""

    by_entity = False

    def forward(self, observations: Tensor) -> Tensor:
        values = self.outputs(observations)[1][..., 0]
        return values if self.by_entity else values.sum(-1) / values.shape[-1] ** 0.5

    def batched(self, parameters: Array, rows: int) -> "_CompiledValues":
        return _CompiledValues(self, parameters)


class _CompiledValues(CompiledEntityNetwork):
    def get(self, row: int, logits: Array) -> None:
        if len(logits) == 1:
            logits[0, 0] = self.outputs.sum() / len(self.outputs) ** 0.5
        else:
            for entity in range(len(logits)):
                logits[entity, 0] = self.outputs[entity]

    def set_logit_gradient(self, row: int, logit_gradient: Array) -> None:
        values, entities = len(logit_gradient), len(self.outputs)
        for entity in range(entities):
            self.output_gradient[entity] = logit_gradient[entity % values, 0] * (values / entities) ** 0.5


class SharedCritic(Critic):
    """With `algo.credit=own` each entity's value is fitted to its own rewards. Arrays then have a first axis
    more, for the entities.
    """

    saved = (*Critic.saved, "leads")

    def _network(self, options: CriticOptions, setup: Setup) -> _Values:
        network = _Values(seen_by_a_critic(setup), options.critic_hidden, 1, 0, key="algo.critic_hidden")
        network.by_entity = self.by_entity = options.credit == "own"
        self._last_layer = network.each
        return network

    def _prepare(self, mdp: MDP) -> None:
        super()._prepare(mdp)
        self.leads = np.zeros((*self._targets.shape[:-1], 1, 1))

    def steadied(self, rates: Array) -> Array:
        """On a few paths, an entity's rate says more of where it stands than of the long run.

        So its lead over the mean is averaged over batches.
        """
        paths = self._trajectory.rewards.shape[1] * self._ranks.count
        self.leads += min(paths / PATHS_FOR_A_RATE, 1) * (rates - rates.mean() - self.leads)
        return np.asarray(rates.mean() + self.leads)


class CompiledSharedCritic(SharedCritic, CompiledCritic):
    pass


def critic_for(mdp: MDP) -> type[Critic]:
    if mdp.spaces.entities:
        return SharedCritic if mdp.batch else CompiledSharedCritic
    return Critic if mdp.batch else CompiledCritic
