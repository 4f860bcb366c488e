"""The gradient of `ppo.clipped_surrogate` in compiled code, for a policy that has a compiled copy."""

from collections.abc import Callable

from pgtrain.compiler.arrays import fill
from pgtrain.compiler.kernels import bind
from pgtrain.env import Array, Rule
from pgtrain.estimators.actor_critic.experience import LARGEST_LOG_RATIO, Decisions
from pgtrain.estimators.actor_critic.shards import Shards, blocks_of
from pgtrain.policies.compiled import BATCH_ROWS, BatchedCompiledPolicy
from pgtrain.policies.compiling import batched_form_of
from pgtrain.policies.elementary import exp
from pgtrain.policies.policy import Policy
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_on


def _accumulate(
    actor: Actor,
    network: BatchedCompiledPolicy,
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
        for start in blocks_of(count, shard):
            rows = shards.rows[start : min(start + BATCH_ROWS, count)]
            for place, row in enumerate(rows):
                network.put(place, decisions.observations[row])
            network.forward(len(rows))
            for place, row in enumerate(rows):
                network.get(place, actor.logits)
                actor.normalise_all(decisions.masks[row])
                change = actor.log_prob(decisions.actions[row]) - decisions.log_probs[row]
                ratio = exp(min(change, LARGEST_LOG_RATIO))
                advantage = decisions.advantages[row]
                clipped = ((ratio > 1 + clip) & (advantage > 0.0)) | ((ratio < 1 - clip) & (advantage < 0.0))
                clipped |= change > LARGEST_LOG_RATIO
                actor.set_log_prob_gradient(decisions.actions[row], 0.0 if clipped else ratio * advantage)
                actor.add_entropy_gradient(bonus)
                if barrier > 0.0:
                    actor.add_barrier_gradient(decisions.masks[row], barrier)
                network.set_logit_gradient(place, actor.logit_gradient)
            network.backward(len(rows), shards.sums[shard])


class CompiledSurrogate:
    def __init__(self, policy: Policy, parameters: Array, decisions: Decisions) -> None:
        self._shards = shards = Shards(parameters, len(decisions.advantages))

        def kernel() -> Callable[..., None]:
            network = batched_form_of(policy, parameters, BATCH_ROWS)
            return bind(_accumulate, actor_on(Rule(), policy), network, decisions, shards)

        self._kernels = shards.pool(kernel)

    def gradient(self, rows: Array, clip: float, bonus: float, barrier: float) -> Array:
        return self._shards.total(self._kernels, rows, clip, bonus, barrier)
