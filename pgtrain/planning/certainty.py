"""How likely a plan is to have chosen wrongly: an estimate from its batches, and Fu and Jin's bound."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, stdtr

from pgtrain.env import Array
from pgtrain.exact.model import Model


def jackknife_errors(without: Array) -> Array:
    """Standard errors, from estimates that leave out one independent batch each, along the last axis."""
    return np.asarray(np.sqrt((without.shape[-1] - 1) * without.var(axis=-1)))


def chance_of_wrong_choice(values: Array, without: Array, foreseen: Array, trees: int) -> float | None:
    """The chances that each rival is really better, by Student's t, added up. None with a single batch."""
    best, batches = values.argmax(), without.shape[1]
    if batches < 2:
        return None if len(values) > 1 else 0.0
    leads = values[best] - values
    errors = np.hypot(jackknife_errors(without[best] - without), (foreseen[best] - foreseen).clip(0))
    uncertain = errors > 1e-12 * np.abs(values).max()
    chance = stdtr(batches - 1, -leads[uncertain] / errors[uncertain]).sum()
    if (leads[~uncertain] > 0).any():  # No spread shows, but an event that n trees miss can have chance 3/n.
        chance += 3 / trees
    return float(min(chance, 1 - 1 / len(values)))


def exact_q(model: Model, horizon: int, discount: float, average_reward: float = 0.0) -> Array:
    """Q for each feasible action of the model's first state, by backward induction."""
    later = np.zeros(model.size)
    for _ in range(horizon):
        worth = model.rewards - average_reward * model.durations + discount * (model.transitions @ later)
        later = np.maximum.reduceat(worth, model.first_pair[:-1])
    return np.asarray(worth[: model.first_pair[1]])


@dataclass(frozen=True)
class Theorem:
    """Theorem 3.1: P(wrong choice) ≤ 2|A| Σ_{i ≤ T−2} |S|ⁱ exp(−n γⁱ δ′), with δ′ = δ² / 2(αJ₀)².

    It holds for any γ in (0, 1) and δ > 0 with 2 (δ Σ_{i<T−1} αⁱ + |S| γ J₀ Σ_{i<T−2} αⁱ) below the gap
    between the best first action and the next. J₀ is the largest total cost, counted from the least.
    """

    states: int
    actions: int
    horizon: int
    discount: float
    cost_range: float
    gap: float

    @classmethod
    def of(cls, model: Model, horizon: int, discount: float, average_reward: float = 0.0) -> "Theorem":
        q = exact_q(model, horizon, discount, average_reward)
        rewards = model.rewards - average_reward * model.durations
        behind = (q.max() - q)[q < q.max() - 1e-12 * np.abs(q).max()]
        spread = np.ptp(np.append(rewards, 0.0) if model.endings.any() else rewards)
        states = model.size + bool(model.endings.any())
        return cls(
            states,
            int(np.diff(model.first_pair).max()),
            horizon,
            discount,
            spread,
            behind.min(initial=np.inf),
        )

    def bound(self, trees: float) -> float:
        """At the best of a range of γ and δ. Above 1 it says nothing."""
        if self.horizon < 2 or self.discount == 0 or np.isinf(self.gap):
            return 0.0
        weights, depths = self.discount ** np.arange(self.horizon), np.arange(self.horizon - 1)
        worst, room = self.cost_range * weights.sum(), (1 - 1e-9) * self.gap / 2
        share = np.linspace(0.01, 0.99, 99)[:, None] * (self.horizon > 2)  # Of the room, that goes to γ.
        gamma = np.minimum(share * room / (self.states * worst * (weights[:-2].sum() or 1)), 1 - 1e-9)
        rate = ((1 - share) * room / weights[:-1].sum() / (self.discount * worst)) ** 2 / 2
        logs = logsumexp(depths * np.log(self.states) - trees * gamma**depths * rate, axis=1)
        return float(2 * self.actions * np.exp(min(logs.min(), 600)))
