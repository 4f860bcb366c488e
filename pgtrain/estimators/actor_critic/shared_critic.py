"""The critic of a model with entities. V is a sum of one value for each, from a network that they share."""

import numpy as np
from torch import Tensor

from pgtrain.env import Array
from pgtrain.estimators.actor_critic.critic import CompiledCritic, Critic, CriticOptions, seen_by_a_critic
from pgtrain.estimators.learner import Setup
from pgtrain.policies.entities import EntityNetwork
from pgtrain.simulators.mdp import MDP

PATHS_FOR_A_RATE = 128


class _Values(EntityNetwork):
    """Each entity's value or, scaled to vary about as much, their sum."""

    by_entity = False

    def forward(self, observations: Tensor) -> Tensor:
        values = self.outputs(observations)[1][..., 0]
        return values if self.by_entity else values.sum(-1) / values.shape[-1] ** 0.5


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


def critic_for(mdp: MDP) -> type[Critic]:
    return SharedCritic if mdp.spaces.entities else Critic if mdp.batch else CompiledCritic
