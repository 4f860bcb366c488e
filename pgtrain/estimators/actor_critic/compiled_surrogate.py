"""The gradient of `ppo.clipped_surrogate` in compiled code, for a policy that has a compiled copy."""

import copy
from collections.abc import Callable

from pgtrain.compiler.arrays import fill
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array, Rule, scratch
from pgtrain.estimators.actor_critic.experience import LARGEST_LOG_RATIO, Decisions
from pgtrain.estimators.actor_critic.shards import Shards
from pgtrain.policies.compiled import BatchedCompiledPolicy
from pgtrain.policies.compiling import batched_form_of
from pgtrain.policies.elementary import exp
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_on


class _Heads:
    """One decision's log-probabilities now, and the weights of their gradients."""

    def __init__(self, heads: int) -> None:
        self.log_probs, self.weights = scratch(heads), scratch(heads)

    def weigh(self, before: Array, advantages: Array, clip: float) -> None:
        """With one advantage for the decision, its heads have one ρ too."""
        if len(advantages) == 1:
            fill(self.weights, _weight(self.log_probs.sum() - before[0], advantages[0], clip))
        else:
            for head in range(len(self.weights)):
                self.weights[head] = _weight(self.log_probs[head] - before[head], advantages[head], clip)


def _weight(change: float, advantage: float, clip: float) -> float:
    ratio = exp(min(change, LARGEST_LOG_RATIO))
    clipped = ((ratio > 1 + clip) & (advantage > 0.0)) | ((ratio < 1 - clip) & (advantage < 0.0))
    return 0.0 if clipped | (change > LARGEST_LOG_RATIO) else ratio * advantage


def _accumulate(
    actor: Actor,
    network: BatchedCompiledPolicy,
    heads: _Heads,
    decisions: Decisions,
    shards: Shards,
    first: int,
    end: int,
    count: int,
    clip: float,
    bonus: float,
    barrier: float,
) -> None:
    network.prepare()
    for shard in range(first, end):
        fill(shards.sums[shard], 0.0)
        for block in range(shards.first_block(count, shard), shards.first_block(count, shard + 1)):
            rows = shards.rows_of(block, count)
            for place, row in enumerate(rows):
                network.put(place, decisions.observations[row])
            network.forward(len(rows))
            for place, row in enumerate(rows):
                network.get(place, actor.logits)
                actor.normalise_all(decisions.masks[row])
                actor.write_log_probs(decisions.actions[row], heads.log_probs)
                heads.weigh(decisions.log_probs[row], decisions.advantages[row], clip)
                actor.set_gradient(
                    decisions.masks[row], decisions.actions[row], heads.weights, bonus, barrier
                )
                network.set_logit_gradient(place, actor.logit_gradient)
            network.backward(len(rows), shards.sums[shard])


class CompiledSurrogate:
    def __init__(self, policy: Policy, parameters: Array, decisions: Decisions) -> None:
        self._shards = shards = Shards(policy, parameters, len(decisions.advantages))
        decisions = copy.copy(decisions)
        decisions.log_probs, decisions.advantages = (
            item.reshape(len(item), -1) for item in (decisions.log_probs, decisions.advantages)
        )

        def kernel() -> Callable[..., None]:
            network, heads = (
                batched_form_of(policy, parameters, policy.batch_rows),
                _Heads(policy.spaces.heads),
            )
            return bind(_accumulate, actor_on(Rule(), policy), network, heads, decisions, shards)

        self._kernels = shards.pool(kernel)

    def gradient(self, rows: Array, clip: float, bonus: float, barrier: float) -> Array:
        return self._shards.total(self._kernels, rows, clip, bonus, barrier)
