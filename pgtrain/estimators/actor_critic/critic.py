"""A learned value function, fitted by regression on a batch's observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from pgtrain.core.checks import AUTO, each, flag, number, one_of, setting, whole
from pgtrain.env import Array, lists_events
from pgtrain.estimators.learner import Setup
from pgtrain.estimators.ranks import Moments
from pgtrain.estimators.safeguards import critic_inputs
from pgtrain.estimators.updates import Updater, UpdateRule
from pgtrain.policies.memory import memory_of
from pgtrain.policies.policy import Policy, flat_gradient
from pgtrain.policies.stack import Stack
from pgtrain.rollout.sampling import sample_observations
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory
from pgtrain.spaces import Spaces

ENTITIES_A_PASS = 8192
"""More would not stay in the processor's cache."""
FORGETTING = 0.05


@dataclass(kw_only=True)
class CriticOptions:
    """The value function's settings.

    Args:
        critic_hidden: the widths of the critic's ReLU layers.
        critic_step_size: its first step size, which decays on the policy's schedule.
        critic_optimizer: "adam" or "soap". By default SOAP for the traces, and where the policy has it.
        lookahead: whether to average over the next event, where a continuing model lists its events.
    """

    critic_hidden: Sequence[int] = setting((32, 32), partial(each, whole), at_least=1, at_most=8192)
    critic_step_size: float = setting(AUTO, number, at_least=0)
    critic_optimizer: str = setting(AUTO, one_of, choices=("adam", "soap"))
    lookahead: bool = setting(True, flag)

    credit, critic_sees_age = "total", False

    def looks_ahead(self, mdp: MDP) -> bool:
        applies = lists_events(mdp.env) and not (mdp.objective.episodic or mdp.spaces.entities)
        return self.lookahead and applies and mdp.compiles


def seen_by_a_critic(setup: Setup) -> Spaces:
    return memory_of(setup.policy).inputs if setup.policy.memory_size else setup.mdp.spaces


class Critic:
    """V = shift + scale · network. When the scale follows the targets, the last layer changes to keep V."""

    saved: tuple[str, ...] = ("network", "updater", "shift", "scale", "fits")
    keeps_values = True
    """If not, V moves with the scale."""
    successors = 0
    """The next states that it valued for the last batch, in looking ahead."""
    by_entity = False
    _last_layer: torch.Tensor
    _targets: Array

    def __init__(
        self,
        options: CriticOptions,
        setup: Setup,
        trajectory: Trajectory,
        policy_rule: UpdateRule,
        life: float = np.inf,
    ) -> None:
        mdp, policy, seed, self._ranks = setup.mdp, setup.policy, setup.seed, setup.ranks
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(int(np.random.default_rng([seed, Purpose.CRITIC]).integers(2**62)))
            self.network = network = self._network(options, setup)
        network.calibrate(critic_inputs(network, policy, sample_observations(mdp, policy, seed, life=life)))
        rule = UpdateRule(
            optimizer=options.critic_optimizer,
            step_size=options.critic_step_size,
            half_life=policy_rule.half_life,
            anneal=policy_rule.anneal,
        )
        self.updater = Updater(rule, network, compiled=not mdp.batch)
        self.shift, self.scale, self.fits = 0.0, 0.0, 0
        self._trajectory = trajectory
        self._rows_a_pass = max(ENTITIES_A_PASS // max(mdp.spaces.entities, 1), 1)
        self._prepare(mdp)

    def _network(self, options: CriticOptions, setup: Setup) -> Policy:
        """It has the model's own features, unless the policy has the general ones."""
        spaces, core = replace(seen_by_a_critic(setup), heads=1, choices=1, bounds=None), setup.policy.core()
        spaces = replace(spaces, observation_size=spaces.observation_size + options.critic_sees_age)
        features, labels = "general" if setup.policy.memory_size else None, None
        if isinstance(core, Stack) and core.features.is_general:
            features, labels = core.features.kind, core.features.labels
        network = Stack(spaces, options.critic_hidden, features, True, 0.0, labels, "algo.critic_hidden")
        self._last_layer = network.layers[-1]
        return network

    def _prepare(self, mdp: MDP) -> None:
        self._observations = self._trajectory.observations.reshape(-1, self.network.spaces.observation_size)
        shape = (mdp.spaces.entities,) if self.by_entity else ()
        self._targets = np.zeros((*shape, len(self._observations)), np.float32)

    def _outputs(self, rows: int) -> Array:
        """The network's, for the batch's first rows."""
        return self._outputs_at(self._observations[:rows])

    @torch.no_grad()
    def _outputs_at(self, observations: Array) -> Array:
        passes = self.network.tensor(observations).split(self._rows_a_pass)
        return np.asarray(torch.cat([*map(self._forward, passes)]).double().numpy().T)

    def _forward(self, observations: torch.Tensor) -> torch.Tensor:
        outputs: torch.Tensor = self.network(observations)
        return outputs if self.by_entity else outputs.flatten()

    def descent(self, rows: Array) -> Array:
        """The direction that lowers the squared error, summed over these rows."""
        observations, targets = self.network.tensor(self._observations[rows]), self._targets[..., rows].T
        errors = self._forward(observations) - torch.from_numpy(targets)
        return flat_gradient(-len(rows) * errors.square().mean() / 2, self.network)

    def values(self, steps: int) -> tuple[Array, Array, Array]:
        """V before, the reward, and V after, for the batch's first steps. V is 0 after an episode's end."""
        trajectory, paths = self._trajectory, self._trajectory.rewards.shape[1]
        outputs = self._outputs((steps + 1) * paths)
        values = self.shift + self.scale * outputs.reshape(*outputs.shape[:-1], -1, paths)
        rewards = np.moveaxis(trajectory.entity_rewards, -1, 0) if self.by_entity else trajectory.rewards
        after = values[..., 1:, :]
        if trajectory.episodic:
            after = np.where(trajectory.ended[:steps], 0.0, after)
            if (cut := trajectory.cut[:steps]).any():
                after[..., cut] = self.at(trajectory.cut_at[:steps][cut])
        return values[..., :-1, :], rewards[..., :steps, :], after

    def steadied(self, rates: Array) -> Array:
        """λ̃, from the rate that a batch has shown."""
        return rates

    def at(self, observations: Array) -> Array:
        return self.shift + self.scale * self._outputs_at(observations)

    def set_targets(self, targets: Array, counted: Array | None = None, seen: Moments | None = None) -> None:
        """Set the targets for the batch's first rows, and move the scale towards theirs."""
        _, mean, variance = seen or self._ranks.moments(targets if counted is None else targets[counted])[0]
        self.fits += 1
        weight = max(1 / self.fits, FORGETTING)
        shift = self.shift + weight * (mean - self.shift)
        scale = float(np.sqrt((1 - weight) * self.scale**2 + weight * (variance + (mean - shift) ** 2)))
        if scale > 0 and self.keeps_values:
            last = self._last_layer.data
            last *= self.scale / scale
            last[-1] += (self.shift - shift) / scale
        self.shift, self.scale = float(shift), scale
        by_row = targets.reshape(*targets.shape[:-2], -1)
        self._targets[..., : by_row.shape[-1]] = (by_row - shift) / (scale or 1.0)

    def learn(self, rows: Array, clock: float) -> None:
        descent, count = self._ranks.sum(self.descent(rows), len(rows))
        self.updater.ascend(descent / count, clock)
