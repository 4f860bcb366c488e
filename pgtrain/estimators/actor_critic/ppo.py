"""Proximal policy optimisation (Schulman and others), with generalised advantage estimation.

An update simulates a window of every path, and works out an advantage A for each step from the critic V:

    δ = r + α V(next) − V       for an episodic task with discount α
    δ = r − λ̃τ + V(next) − V    for a continuing system, where V is the differential value
    Aₜ = δₜ + α · gae · Aₜ₊₁, within an episode

Then, minibatch by minibatch, V moves towards A + V and θ ascends the clipped surrogate

    min(ρA, clip(ρ, 1 − c, 1 + c) A) + β · entropy + b · barrier,   ρ = μ(action) / its chance when taken

With entities, each head has its own ρ and its own clipping. Its A is the system's or, with `credit=own`, that
of its entity's rewards and value. That has far less noise, but it ignores what an action does to others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.threads import WORK_WORTH_A_THREAD, both
from pgtrain.core.checks import AUTO, InputError, flag, number, one_of, setting, whole
from pgtrain.env import Array
from pgtrain.estimators.actor_critic.ages import AgedBatch
from pgtrain.estimators.actor_critic.compiled_surrogate import CompiledSurrogate
from pgtrain.estimators.actor_critic.critic import Critic, CriticOptions
from pgtrain.estimators.actor_critic.experience import LARGEST_LOG_RATIO, BatchLearner, Decisions
from pgtrain.estimators.actor_critic.shared_critic import critic_for
from pgtrain.estimators.learner import MOST_PATHS, Setup
from pgtrain.estimators.returns import discounted_sums
from pgtrain.estimators.safeguards import SimulatingAlgorithm
from pgtrain.policies.policy import Policy, flat_gradient
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose
from pgtrain.simulators.trajectory import Trajectory

LONGEST_CLOCK = 2000


@dataclass(kw_only=True)
class PPOOptions(CriticOptions, SimulatingAlgorithm):
    """What the plain and the robust form share.

    Args:
        paths, window: a batch is `window` steps of each of `paths` paths.
        epochs, minibatches: passes over a batch, and steps in a pass.
        clip_ratio: how far an action's chance may change in an update, as a share.
        gae: how slowly advantages decay.
        discount: α. By default the task's own; 0.99 for undiscounted episodes; and 1 for a continuing system.
        entropy: the first weight of the entropy bonus, against advantages of deviation 1.
        warm_up: updates in which only the critic learns, since an untrained one can mislead for good.
        robust: whether to use the form for untuned models. By default, with the safeguards.
        clock_steps: in that form, the length of an episode, if the critic is to know the time.
        critic_sees_age: whether, for another simulator's episodes, that time is one of the critic's inputs.
        settling: in that form, the updates after which its early bonuses and shrinkage are down to a quarter.
        credit: "total", or "own" if each entity is to be judged by its own entry of the reward alone.
    """

    paths: int = setting(AUTO, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(128, whole, at_least=1)
    epochs: int = setting(AUTO, whole, at_least=1, at_most=10_000)
    minibatches: int = setting(4, whole, at_least=1, at_most=MOST_PATHS)
    clip_ratio: float = setting(0.2, number, above=0)
    gae: float = setting(AUTO, number, at_least=0, at_most=1)
    discount: float = setting(AUTO, number, at_least=0, at_most=1)
    entropy: float = setting(AUTO, number, at_least=0)
    warm_up: int = setting(AUTO, whole)
    robust: bool | None = setting(None, flag)
    clock_steps: int | None = setting(None, whole, at_most=LONGEST_CLOCK)
    critic_sees_age: bool = setting(False, flag)
    settling: float = setting(AUTO, number, above=0)
    credit: str = setting("total", one_of, choices=("total", "own"))
    optimizer: str | None = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.clock_steps and not self.robust:
            raise InputError("algo.clock_steps belongs to the robust form: add algo.robust=true.")

    def validate(self, mdp: MDP) -> None:
        super().validate(mdp)
        if self.credit == "own" and (not mdp.rewards_by_entity or self.clock_steps):
            raise InputError(
                "algo.credit=own needs a step whose reward has an entry for each entity, and no "
                "algo.clock_steps or limits on KPIs: use algo.credit=total."
            )
        is_timed = self.clock_steps and mdp.external and mdp.objective.episodic
        if self.critic_sees_age and (not is_timed or mdp.spaces.entities):
            raise InputError(
                "algo.critic_sees_age needs algo.clock_steps, and the episodes of a Gymnasium environment or "
                "a Simulation with no entities: remove it."
            )


class PPOLearner(BatchLearner):
    saved = (*BatchLearner.saved, "generator")
    algo: PPOOptions
    critic: Critic

    def __init__(self, algo: PPOOptions, setup: Setup) -> None:
        by_entity = bool(setup.mdp.spaces.entities)
        keeps_states = algo.looks_ahead(setup.mdp) and not setup.policy.memory_size
        super().__init__(algo, setup, algo.paths, algo.window, keeps_states=keeps_states, by_entity=by_entity)
        self.surrogate = EntitySurrogate(self) if by_entity else Surrogate(self)
        seen = self.recollection.with_memory if self.recollection else self.trajectory
        self.aged = AgedBatch(seen, algo.clock_steps or 0) if algo.critic_sees_age else None
        seen = self.aged.seen if self.aged else seen
        self.critic = critic_for(setup.mdp)(algo, setup, seen, algo, algo.calibration_steps(setup.mdp))
        self.generator = np.random.default_rng([setup.seed, Purpose.UPDATES])

    def advance(self, remaining: int) -> None:
        algo, trajectory = self.algo, self.simulate()
        advantages, targets = self.advantages(trajectory)

        has_choice = trajectory.has_choice[:-1]
        seen, (count, mean, variance) = self.ranks.moments(targets, advantages[..., has_choice])
        centre, spread = (mean, variance**0.5) if count > 1 else (0.0, abs(mean))
        self.critic.set_targets(targets, seen=seen)
        self.surrogate.set_advantages((advantages - centre) / (spread or 1.0))

        minibatches = [rows for _ in range(algo.epochs) for rows in self._minibatches(has_choice.size)]
        nothing = [rows[:0] for rows in minibatches]
        # With ages, V is flat until something pays, so what it then says is no noise.
        waits = self.updates < algo.warm_up or (has_no_signal(trajectory) and not self.aged)
        decisions = nothing if waits else [rows[has_choice.ravel()[rows]] for rows in minibatches]
        is_small = len(minibatches[0]) < 2 * WORK_WORTH_A_THREAD <= has_choice.size
        is_apart = self.engine == "autograd" if trajectory.by_entity else is_small
        if self.ranks.count == 1 and not self.mdp.batch and is_apart:
            # One step is too small to share among threads, but the two networks need not wait for each other.
            both(lambda: self.learn(nothing, decisions), lambda: self.learn(minibatches, nothing))
        else:
            self.learn(minibatches, decisions)
        self.updates += 1

    def _minibatches(self, rows: int) -> list[Array]:
        if self.recollection:
            return self.recollection.minibatches(self.generator, self.algo.minibatches)
        return np.array_split(self.generator.permutation(rows), min(self.algo.minibatches, rows))

    def advantages(self, trajectory: Trajectory) -> tuple[Array, Array]:
        """A, and the critic's target A + V, for every step of the batch."""
        before, rewards, after = self.critic.values(len(trajectory.rewards))
        advantages = self.sum_errors(trajectory, rewards + self.algo.discount * after - before, self.algo.gae)
        return advantages, advantages + before

    def sum_errors(self, trajectory: Trajectory, errors: Array, gae: float) -> Array:
        """A from δ. In a continuing system, λ̃ is the rate that makes the batch's δ sum to zero."""
        decays = np.full(errors.shape[-2], self.algo.discount * gae)
        if trajectory.episodic:
            decays = decays[:, None] * ~trajectory.ended
        else:
            error, time = self.ranks.sum(errors.sum((-2, -1), keepdims=True), trajectory.durations.sum())
            errors -= self.critic.steadied(error / time) * trajectory.durations
        return discounted_sums(errors.swapaxes(0, -2), decays).swapaxes(0, -2)

    def learn(self, critic_rows: list[Array], policy_rows: list[Array]) -> None:
        """For each minibatch, a step of each network that has rows in it. The ranks exchange both at once."""
        for rows, chosen in zip(critic_rows, policy_rows, strict=True):
            descent = self.critic.descent(rows) if len(rows) else 0.0
            gradient = np.zeros_like(self.updater.current())
            if len(chosen):
                gradient = self.surrogate.gradient(chosen, self.algo.clip_ratio, *self.bonuses())
            descent, gradient, count = self.ranks.sum(descent, gradient, len(chosen))
            if len(rows):
                self.critic.updater.ascend(descent / (len(rows) * self.ranks.count), self.updates)
            if count:
                self.updater.ascend(gradient / count, self.updates)

    def bonuses(self) -> tuple[float, float]:
        """β and b. Only the robust form has a barrier."""
        return self.algo.entropy * self.updater.bonus_decay(self.updates), 0.0


def clipped_surrogate(
    policy: Policy, rows: Sequence[Tensor], clip: float, bonus: float, barrier: float
) -> Tensor:
    """Its sum over some decisions. Before θ moves ρ is 1, and the first term's gradient is Σ A ∇ log μ."""
    observations, masks, actions, log_probs, advantages, *memory = rows
    distribution = policy.distribution(policy(observations, *memory), masks)
    now = distribution.head_log_probs(actions) if log_probs.ndim > 1 else distribution.log_prob(actions)
    ratios = (now - log_probs).clamp(max=LARGEST_LOG_RATIO).exp()
    gain = torch.minimum(ratios * advantages, ratios.clamp(1 - clip, 1 + clip) * advantages).sum()
    if barrier:
        gain = gain + barrier * distribution.barrier().sum()
    return gain + bonus * distribution.entropy().sum() if bonus else gain


class Surrogate:
    """The gradient of `clipped_surrogate` over rows of a batch: by autograd, or by its compiled copy."""

    def __init__(self, learner: BatchLearner) -> None:
        self._policy, self._decisions, self._compiled = learner.policy, Decisions(learner.trajectory), None
        self._recollection = learner.recollection
        shape = (*learner.trajectory.rewards.shape, *self._decisions.advantages.shape[1:])
        self.advantages = self._decisions.advantages.reshape(shape)
        """By (step, path), for the learner to fill."""
        if learner.engine == "compiled":
            self._compiled = CompiledSurrogate(learner.policy, learner.updater.current(), self._decisions)

    def set_advantages(self, advantages: Array) -> None:
        self.advantages[:] = advantages

    def gradient(self, rows: Array, clip: float = np.inf, bonus: float = 0.0, barrier: float = 0.0) -> Array:
        """`rows` number the batch's (step, path) places in order."""
        if self._compiled:
            return self._compiled.gradient(rows, clip, bonus, barrier)
        *memory, forecasts = self._recollection.at(rows) if self._recollection else (0.0,)
        tensors: list[Any] = [*self._decisions.tensors(rows, self._policy), *memory]
        gain = clipped_surrogate(self._policy, tensors, clip, bonus, barrier) + forecasts
        return flat_gradient(gain, self._policy)


class EntitySurrogate(Surrogate):
    """Log-probabilities and advantages are by head."""

    def __init__(self, learner: BatchLearner) -> None:
        super().__init__(learner)
        spaces = learner.mdp.spaces
        self._spans, self._entities = (
            [part.span for part in spaces.actions.values() if part.each],
            spaces.entities,
        )

    def set_advantages(self, advantages: Array) -> None:
        """The system's gets the deviation of a sum of the entities', so that bonuses weigh the same."""
        by_head = self._decisions.advantages
        own = advantages.reshape(-1, len(by_head)).T
        by_head[:] = own.sum(axis=1, keepdims=True) * (self._entities / own.shape[1]) ** 0.5
        for span in self._spans if advantages.ndim > 2 else ():
            by_head[:, span] = own


def has_no_signal(trajectory: Trajectory) -> bool:
    """Whether every step paid the same and ended nothing. The advantages are then the critic's own noise."""
    alike = trajectory.rewards.size > 1 and not (np.ptp(trajectory.rewards) or np.ptp(trajectory.durations))
    return bool(alike and not (trajectory.ended & ~trajectory.cut).any())
