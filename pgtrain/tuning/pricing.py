"""Keep a learner to a model's limits, whatever its estimator: by Lagrange multipliers, and a last mixing.

The learner maximises the reward plus a price for each unit of slack. Now and then its policy is measured.
With s = 1 where a limit is missed and −1 where it is met,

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

FIRST_UPDATE, GROWTH = 4, 1.04
"""A policy is measured whenever the run has grown by this factor."""
SHARE_OF_STEPS = 0.25
FIRST_SWING, LEAST_SWING, MOST_SWING, WIDENING, NARROWING = 0.5, 0.02, 1.0, 1.15, 0.7
REACH = 10.0
"""How far the logarithm of a price may go from its first value."""
KEPT, MIXES, EXACT_MIXES = 4, 3, 12


class Prices:
    saved = ("first", "integral", "swing", "signs", "state")

    def __init__(self, learner: Learner, validator: Validator) -> None:
        self._learner, self._validator, self._kpis = learner, validator, learner.mdp.kpis
        self.first, self.integral, self.signs = np.zeros((3, len(self._kpis.limits)))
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
        steps = int(SHARE_OF_STEPS * (learner.steps - state["steps"]))
        is_due = learner.updates >= max(GROWTH * state["updates"], FIRST_UPDATE)
        if not is_due or (learner.simulates and steps < self._validator.shortest_look):
            return
        found, margin = learner.ranks.first(
            self._validator.look_at(learner.policy, self._greedy, steps, learner.updates, self.level)
        )
        if found.kpi_totals is None or not np.isfinite(found.value):
            return
        slacks, widths = self._slacks(found, margin), self._slacks(found, 0) - self._slacks(found, 1)
        self._move(np.where(slacks < 0, 1.0, -1.0), found)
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
        """At first, a KPI as a whole is taken to be worth as much as the objective."""
        if not self.first.any():
            values = [np.fmax(abs(it.value), abs(found.kpis[it.name].value)) for it in self._kpis.limits]
            sizes = np.abs(values * self._denominators(found))
            self.first[:] = (abs(found.value) or 1.0) / np.where(sizes > 0, sizes, 1.0)
        changes = np.where(signs * self.signs < 0, NARROWING, WIDENING)
        self.swing[:], self.signs[:] = (self.swing * changes).clip(LEAST_SWING, MOST_SWING), signs
        self.integral[:] = (self.integral + self.swing * signs / 3).clip(-REACH, REACH)
        self.apply()

    def _metrics(self, found: Estimate) -> dict[str, float]:
        prices = self.first * np.exp(self.integral) * self._denominators(found)
        row = {f"price/{it.name}": float(price) for it, price in zip(self._kpis.limits, prices, strict=True)}
        return row | {f"kpi/{name}": it.value for name, it in found.kpis.items() if np.isfinite(it.value)}

    def best_policy(self) -> tuple[Policy, Score]:
        """A copy that meets the limits at the least cost, or else comes nearest to that."""
        learner, validator = self._learner, self._validator
        policy, pool = copy.deepcopy(learner.policy), list[tuple[Weights, Score]]()

        def add(weights: Weights, greedy: bool = self._greedy) -> None:
            policy.load_state_dict(weights)
            pool.append((weights, learner.ranks.first(validator.in_form(policy, self.level, greedy))))

        for weights in (snapshot(learner.policy), *self.state["policies"].values()):
            add(weights)
        for _ in range(EXACT_MIXES if validator.is_exact else MIXES):
            if (shares := self._shares([score for _, score in pool])) is None:
                break
            add(_mixed([weights for weights, _ in pool], shares))
        add(max(pool, key=lambda pair: pair[1].rank)[0], not self._greedy)
        weights, score = max(pool, key=lambda pair: pair[1].rank)
        policy.load_state_dict(weights)
        policy.greedy = score.greedy
        return policy, score

    def _shares(self, scores: list[Score]) -> Array | None:
        """The best mixture, if figures were linear in it. It aims inside by a part of the nearest miss."""
        from scipy.optimize import linprog  # Few runs need it.

        slacks = np.array([self._slacks(score.estimate, score.margin) for score in scores])
        values = np.array([score.value for score in scores])
        if not np.isfinite(values).all():
            return None
        misses = np.where(slacks < 0, -slacks, np.inf).min(axis=0)
        scales = np.abs(slacks).max(axis=0) + 1e-300
        aims = np.minimum(0.1 * misses, np.maximum(slacks.max(axis=0), 0) / 2) * np.isfinite(misses)
        result = linprog(
            (values.max() - values) / (np.ptp(values) or 1.0),
            A_ub=-(slacks / scales).T,
            b_ub=-aims / scales,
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
