"""Keep a learner to a model's limits, whatever its estimator: by Lagrange multipliers, and a last mixing.

The learner maximises the reward plus a price for each unit of slack. Now and then its policy is measured.
With s = 1 where a limit is about to be missed, on its present trend, and −1 elsewhere,

    log price = I + δ s,   I ← I + δ s / 3

δ grows while s keeps its sign and shrinks when it turns (Kesten, 1958), so prices need no unit. The term
δ s damps the swing between the price and the policy, which then crosses the limit back and forth.

The policy that is returned is a weighted mean of the parameters of policies from both sides. A linear program
finds the weights that put it on the limits.
"""

import copy
from typing import Any

import numpy as np
import torch

from pgtrain.env import Array
from pgtrain.estimators.learner import Learner
from pgtrain.estimators.state import snapshot
from pgtrain.evaluation.intervals import Estimate
from pgtrain.policies.policy import Policy
from pgtrain.tuning.candidate_run import Weights
from pgtrain.tuning.validator import Score, Validator

FEWEST_UPDATES, GROWTH = 4, 1.04
"""A policy is measured whenever the run has grown by this factor, and by so many updates unless exactly."""
SHARE_OF_STEPS = 0.25
FIRST_SWING, LEAST_SWING, MOST_SWING, WIDENING, NARROWING = 0.5, 0.02, 1.0, 1.15, 0.7
FORGETTING, LEAD = 0.25, 4.0
"""A slack's trend is its lead over its recent mean, and is carried on for this many times δ."""
FIRST_WORTH, REACH = 0.3, 8.0
"""What a KPI is first taken to be worth, in objectives, and how far the logarithm of that may go."""
KEPT, MIXES, EXACT_MIXES, NEARNESS = 4, 3, 16, 0.3


class Prices:
    saved = ("first", "integral", "swing", "signs", "recent", "state")

    def __init__(self, learner: Learner, validator: Validator) -> None:
        self._learner, self._validator, self._kpis = learner, validator, learner.mdp.kpis
        self.first, self.integral, self.signs, self.recent = np.zeros((4, len(self._kpis.limits)))
        self.swing = np.full(len(self.signs), FIRST_SWING)
        self.state: dict[str, Any] = {"updates": 0, "steps": 0, "policies": {}, "metrics": {}}
        """As of the last measurement. It holds the latest policy on each side of the limits."""
        self.level = validator.last_level
        """That of the scores to come, on whose intervals the margins depend."""
        self._greedy = learner.mdp.continuous or bool(getattr(learner.algo, "greedy", False))

    def apply(self) -> None:
        assert self._learner.mdp.prices is not None
        prices = self.first * np.exp(self.integral + self.swing * self.signs)
        self._learner.mdp.prices[:] = prices @ self._kpis.slacks

    def adjust(self) -> None:
        learner, state = self._learner, self.state
        least = state["updates"] + (1 if self._validator.is_exact and state["updates"] else FEWEST_UPDATES)
        if learner.updates < max(GROWTH * state["updates"], least):
            return
        steps = int(SHARE_OF_STEPS * (learner.steps - state["steps"]))
        found, margin = learner.ranks.first(
            self._validator.look_at(learner.policy, self._greedy, steps, learner.updates, self.level)
        )
        if found.kpi_totals is None or not np.isfinite(found.value):
            return
        slacks, widths = self._slacks(found, margin), self._slacks(found, 0) - self._slacks(found, 1)
        self.recent[:] = self.recent + FORGETTING * (slacks - self.recent) if state["updates"] else slacks
        self._move(np.where(slacks + LEAD * self.swing * (slacks - self.recent) < 0, 1.0, -1.0), found)
        side = str(np.where(abs(slacks) > widths, np.sign(slacks), 0).astype(int).tolist())
        earlier = {key: item for key, item in state["policies"].items() if key != side}
        safe = str([1] * len(slacks))
        kept = {key: earlier[key] for key in earlier if key == safe or key in list(earlier)[1 - KEPT :]}
        self.state = {
            "updates": learner.updates,
            "steps": learner.steps,
            "policies": kept | {side: snapshot(learner.policy)},
            "metrics": self._metrics(found),
        }

    def _slacks(self, found: Estimate, margin: float) -> Array:
        """In each KPI's own unit, less so many of its intervals."""
        figures = [(limit, found.kpis[limit.name]) for limit in self._kpis.limits]
        return np.array([limit.slack(figure.value) - margin * figure.width for limit, figure in figures])

    def _denominators(self, found: Estimate) -> Array:
        assert found.kpi_totals is not None
        return np.array([found.kpi_totals[self._kpis.places[limit.name][1]] for limit in self._kpis.limits])

    def _move(self, signs: Array, found: Estimate) -> None:
        if not self.first.any():
            values = [np.fmax(abs(it.value), abs(found.kpis[it.name].value)) for it in self._kpis.limits]
            sizes = np.abs(values * self._denominators(found))
            self.first[:] = FIRST_WORTH * (abs(found.value) or 1.0) / np.where(sizes > 0, sizes, 1.0)
        changes = np.where(signs * self.signs < 0, NARROWING, WIDENING)
        self.swing[:], self.signs[:] = (self.swing * changes).clip(LEAST_SWING, MOST_SWING), signs
        self.integral[:] = (self.integral + self.swing * signs / 3).clip(-REACH, REACH)
        self.apply()

    def _metrics(self, found: Estimate) -> dict[str, float]:
        prices = self.first * np.exp(self.integral) * self._denominators(found)
        dearest_last = sorted(zip(prices.tolist(), (limit.name for limit in self._kpis.limits), strict=True))
        row = {f"price/{name}": price for price, name in dearest_last}
        return row | {f"kpi/{name}": it.value for name, it in found.kpis.items() if np.isfinite(it.value)}

    def best_policy(self) -> tuple[Policy, Score]:
        """A copy that meets the limits at the least cost, or else comes nearest to that."""
        policy, kept = copy.deepcopy(self._learner.policy), [*self.state["policies"].values()]
        first = self._best_mixture(policy, [snapshot(policy), *kept], self._greedy)
        second = self._best_mixture(policy, [first[0], *kept * self._validator.is_exact], not self._greedy)
        weights, score = max(first, second, key=lambda pair: pair[1].rank)
        policy.load_state_dict(weights)
        policy.greedy = score.greedy
        return policy, score

    def _best_mixture(self, policy: Policy, pool: list[Weights], greedy: bool) -> tuple[Weights, Score]:
        def score(weights: Weights) -> Score:
            policy.load_state_dict(weights)
            found: Score = self._learner.ranks.first(self._validator.in_form(policy, self.level, greedy))
            return found

        scores = [*map(score, pool)]
        for _ in range(EXACT_MIXES if scores[0].estimate.exact else MIXES):
            if (shares := self._shares(scores)) is None:
                break
            pool.append(_mixed(pool, shares))
            scores.append(score(pool[-1]))
            if scores[-1].rank in [earlier.rank for earlier in scores[:-1]]:
                break
        return max(zip(pool, scores, strict=True), key=lambda pair: pair[1].rank)

    def _shares(self, scores: list[Score]) -> Array | None:
        """The best mixture, if figures were linear in it, which holds best for those near the limits.

        It aims inside each by a tenth of the nearest distance so far.
        """
        from scipy.optimize import linprog  # Few runs need it.

        slacks = np.array([self._slacks(score.estimate, score.margin) for score in scores])
        values = np.array([score.value for score in scores])
        if not np.isfinite(values).all():
            return None
        slacks, binds = slacks / (np.abs(slacks).max(axis=0) + 1e-300), (slacks < 0).any(axis=0)
        result = linprog(
            (values.max() - values) / (np.ptp(values) or 1.0) + NEARNESS * slacks**2 @ binds,
            A_ub=-slacks.T,
            b_ub=-0.1 * np.abs(slacks).min(axis=0) * binds,
            A_eq=[np.ones(len(values))],
            b_eq=[1.0],
        )
        return result.x if result.success and result.x.max() < 1 - 1e-6 else None


def _mixed(policies: list[Weights], shares: Array) -> Weights:
    """What is not a real number is the same in all."""
    return {
        name: torch.tensordot(item.new_tensor(shares), torch.stack([each[name] for each in policies]), 1)
        if item.is_floating_point() and not all(torch.equal(item, each[name]) for each in policies)
        else item
        for name, item in policies[0].items()
    }


def scored_policy(learner: Learner, validator: Validator, level: int) -> tuple[Policy, Score]:
    """What a learner would return now."""
    if not learner.prices:
        return learner.policy, learner.ranks.first(validator.score_of(learner.policy, level))
    prices: Prices = learner.prices
    prices.level = level
    return prices.best_policy()
