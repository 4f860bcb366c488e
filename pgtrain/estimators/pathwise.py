"""Pathwise gradients: backpropagation through the simulator, with its random numbers held fixed.

    d = ∇ Σₜ (rₜ − λτₜ) for a system that runs on,    d = ∇ Σₜ αᵗ rₜ for an episode

An action often costs now and pays later, so the last ones of a window would seem to be pure cost. The window
is therefore followed by a run-out: steps whose rewards count, and whose actions respond to the state but
carry no gradient of their own in θ. The estimate is blind to any jump in the reward, such as a fixed cost.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from pgtrain.actions.named import Named
from pgtrain.core.checks import AUTO, InputError, number, setting, whole
from pgtrain.env import Array
from pgtrain.estimators.learner import MOST_PATHS, Learner, Setup, require_room
from pgtrain.estimators.safeguards import Safeguards, SimulatingAlgorithm
from pgtrain.estimators.soap import Soap
from pgtrain.policies.headed import Headed
from pgtrain.policies.policy import flat_gradient, trainable
from pgtrain.simulators.batch_simulator import BatchSimulator
from pgtrain.simulators.mdp import MDP

DEVIATION = 0.01
"""Of the policy's sampled form. Training takes the likeliest actions, and so learns none."""
NUMBERS_AN_ENTRY = 8
"""What backpropagation keeps, for each entry of an observation."""
LARGEST_NORM = 2.0
"""A gradient is cut down to so many times the recent ones, since an unstable path can make it huge."""
MEMORY, FORGETFUL_UPDATES = 0.9, 50
"""The decay of the gradients' running means. It begins at 0.4, as the first policies change so quickly."""
USUAL_WEIGHT, LEAST_SCALE, MOST_SCALE, GROWING_UPDATES = 0.08, 0.1, 2.0, 12
"""A layer's steps are in proportion to its median weight. It has a few updates in which to grow from zero."""


@dataclass(kw_only=True)
class Pathwise(SimulatingAlgorithm):
    """Backpropagation through a `BatchEnv`. It is by far the quickest where the reward is smooth.

    Args:
        paths: simulated side by side.
        window: the steps of each path whose actions an update learns from.
        run_out: the further steps over which those actions' effects are counted.
        barrier: the first weight of a pull on amounts beyond their bounds, where they have no gradient.
        weight_decay: the share of each weight that an update takes away, for a step size of 1.

    Example:
        >>> Pathwise(window=50, run_out=20).optimizer
        'soap'
    """

    paths: int = setting(AUTO, whole, at_least=1, at_most=MOST_PATHS)
    window: int = setting(AUTO, whole, at_least=1)
    run_out: int = setting(AUTO, whole)
    barrier: float = setting(0.01, number, at_least=0)
    weight_decay: float = setting(0.0, number, at_least=0)
    optimizer: str | None = "soap"

    def validate(self, mdp: MDP) -> None:
        super().validate(mdp)
        if reason := mdp.why_no_gradient:
            raise InputError(f"algo=pathwise does not apply, as {reason}: change that, or use algo=auto.")

    def learner(self, setup: Setup) -> Learner:
        return PathwiseLearner(self, setup)


class PathwiseLearner(Learner):
    saved = (*Learner.saved, "simulator", "usual_norm", "returns")
    algo: Pathwise
    policy: Headed

    def __init__(self, algo: Pathwise, setup: Setup) -> None:
        super().__init__(algo, setup)
        self._length = algo.window + algo.run_out
        numbers = algo.paths * self._length * self.mdp.spaces.observation_size * NUMBERS_AN_ENTRY
        require_room(numbers, "algo.paths or algo.window")
        simulator = setup.simulator(algo.paths)
        assert isinstance(simulator, BatchSimulator)
        self.simulator, self._safeguards = simulator, Safeguards(algo, setup, simulator)
        self._weights, self.usual_norm = list(trainable(self.policy).values()), 0.0
        self.returns = np.zeros(algo.paths)
        """Of each path's episode so far."""
        self._head = next(part for part in self.policy.modules() if isinstance(part, Named))
        self._like = self.policy.tensor([])

    def advance(self, remaining: int) -> None:
        taken = self.updates * self._length
        self.returns[self._safeguards.restart(self.updates, taken, self._length)] = 0.0
        gain, rewards, durations, weights, ended, seen = self.window()
        self._count(rewards.detach().cpu().numpy(), durations.detach().cpu().numpy(), weights, ended)
        (direction,) = self.ranks.sum(flat_gradient(gain, self.policy))
        norm = float(np.linalg.norm(direction))
        memory = min(1 - 0.6 / (1 + self.updates / FORGETFUL_UPDATES), MEMORY)
        if isinstance(self.updater.adam, Soap):
            self.updater.adam.mean_decay = memory
        kept = min(norm, LARGEST_NORM * self.usual_norm or norm)
        if np.isfinite(norm) and norm:
            self.usual_norm += (kept - self.usual_norm) * (1 - memory if self.usual_norm else 1)
            self.updater.scales = scales = self._layer_scales() if self.policy.shares_weights else 1.0
            decay = self.algo.weight_decay * self.updater.step_size(self.updates) * scales
            self.updater.parameters *= 1 - self.policy.tensor(decay)
            self.updater.ascend(direction * (kept / norm / self.usual_norm), self.updates)
        self._head.log_deviation.data.fill_(math.log(DEVIATION))
        self._safeguards.rescale(self.updates, taken, batch=lambda: seen)
        self.updates += 1

    def _layer_scales(self) -> Array:
        """An output that is a total over many entities needs tiny weights, which a usual step would wreck.

        So steps follow a layer's weights, much as in LARS (You, Gitman and Ginsburg, 2017).
        """
        sizes = [weight.numel() for weight in self._weights if weight.numel()]
        layers = np.split(np.abs(self.updater.current()), np.cumsum(sizes)[:-1])
        least = max(1 / (1 + (self.updates / GROWING_UPDATES) ** 2), LEAST_SCALE)
        scales = np.array([np.median(layer) for layer in layers]) / USUAL_WEIGHT
        return np.repeat(scales.clip(least, MOST_SCALE), sizes)

    def window(self) -> tuple[Tensor, Tensor, Tensor, Array, Array, Tensor]:
        """The gain; the rewards, durations, αᵗ and ends by (step, path); and the observations."""
        policy, outputs, objective = self.policy, list[Tensor](), self.mdp.objective
        discounts = objective.discount**self.simulator.ages

        def choose(observations: Tensor, masks: Tensor) -> tuple[Tensor, None]:
            if len(outputs) == self.algo.window:
                self._carry_gradients(False)
            observations = observations.to(self._like)
            outputs.append(policy.network(observations).flatten(1))
            return self._head.means(outputs[-1], observations), None

        try:
            moves = list(self.simulator.moves(self.simulator.load(), choose, self._length))
        finally:
            self._carry_gradients(True)
        rewards = torch.stack([move.outcome.rewards for move in moves]).sum(-1)
        durations = torch.stack([move.outcome.durations for move in moves]).to(rewards)
        ended = np.array([move.ended for move in moves])
        self.simulator.store(moves[-1].state, rewards.detach().cpu().numpy())
        weights = _weights(discounts, ended, objective.discount)
        if objective.episodic:
            gain = (rewards * rewards.new_tensor(weights)).sum()
        else:
            gain = (rewards - (rewards.sum() / durations.sum()).detach() * durations).sum()
        seen = torch.cat([move.observations.detach() for move in moves])
        rows = self.algo.window * self.algo.paths
        parameters = self._head(torch.cat(outputs[: self.algo.window]), seen[:rows].to(self._like))
        masks = torch.cat([move.masks for move in moves[: self.algo.window]])
        within = policy.distribution(parameters, masks).barrier().sum()
        barrier = self.algo.barrier * self.updater.bonus_decay(self.updates)
        gain = gain + barrier * (float(rewards.detach().std(correction=0)) or 1.0) * within
        return gain, rewards, durations, weights, ended, seen

    def _carry_gradients(self, wanted: bool) -> None:
        for weight in self._weights:
            weight.requires_grad_(wanted)

    def _count(self, rewards: Array, durations: Array, weights: Array, ended: Array) -> None:
        reward, time = float(rewards.sum(dtype=float)), float(durations.sum(dtype=float))
        if self.mdp.objective.episodic:
            reward, time = 0.0, float(ended.sum())
            for earned, ends in zip(rewards * weights, ended, strict=True):
                self.returns += earned
                reward, self.returns[ends] = reward + self.returns[ends].sum(), 0.0
        reward, time, steps = self.ranks.sum(float(reward), time, rewards.size)
        self.total_reward, self.total_time = self.total_reward + reward, self.total_time + time
        self.steps += steps


def _weights(first: Array, ended: Array, discount: float) -> Array:
    """αᵗ by (step, path), where t is the episode's age."""
    weights = [first]
    for ends in ended[:-1]:
        weights.append(np.where(ends, 1.0, discount * weights[-1]))
    return np.array(weights)
