"""A model's objective, whatever its kind: for one policy, and at best."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pgtrain.env import Array, Rule
from pgtrain.exact import episodes, visibility
from pgtrain.exact.constrained import Mixture, best_mixture
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.exact.solvers import solver_for

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy

MOST_MASS_AT_CUT = 1e-4
LOOSE = 1e-3
"""A bound beyond this share of the optimum, and of the usual reward, leaves no optimum to claim."""


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    return solver_for(model).from_start(weights)


def objective_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> float:
    if isinstance(policy, Rule) or policy.periods == 1 or not model.mdp.objective.horizon:
        return objective(model.priced_by(policy), model.weights_of(policy, greedy))
    returns, present = np.zeros(model.size), policy.step
    for step in reversed(range(model.mdp.objective.horizon)):
        policy.step = step
        returns = model.mix(model.weights_of(policy, greedy)) @ episodes.worth(model, returns)
    policy.step = present
    return float(model.start @ returns)


def periods_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> Iterator[Array]:
    """The chance of each pair, in each period of a horizon or else once."""
    weights = model.weights_of(policy, greedy)
    for step in range(model.mdp.objective.horizon or 1):
        if not isinstance(policy, Rule) and policy.periods > 1:
            present, policy.step = policy.step, step
            weights, policy.step = model.weights_of(policy, greedy), present
        yield weights


def is_faithful(model: Model, mass: float) -> bool:
    """Whether a policy with this mass at the cut scores as it would without the cut."""
    if model.cut is None:
        return mass <= MOST_MASS_AT_CUT
    penalties = mass * model.cut.penalty / (1.0 if model.mdp.objective.episodic else model.durations.mean())
    return mass <= MOST_MASS_AT_CUT and penalties <= MOST_MASS_AT_CUT * model.cut.reward_size


def optimum(model: Model) -> float:
    return solver_for(model).optimise()[0]


@dataclass(frozen=True)
class Optimum:
    value: float
    error: float
    """A bound, on the model as it was listed."""
    plan: Array
    """The pair that an optimal policy takes, by (period, state)."""
    mass_at_cut: float | None
    mixture: Mixture | None = None
    """Under limits on KPIs, the optimal policy is this, and not the plan."""


def _usual_reward(model: Model, chosen: Array) -> float:
    """The median size of the policy's rewards or, if it has none, of the model's."""
    for rewards in (model.rewards[chosen], model.rewards):
        if rewards.any():
            return float(np.median(np.abs(rewards[rewards != 0])))
    return 0.0


def compare_with_python(model: Model, periods: Iterable[Array]) -> None:
    """Try compiled code where a policy goes most, which random play may never reach."""
    if not model.mdp.is_users:
        return
    with suppress(OutOfReach):
        visits = solver_for(model).pair_visits(periods)
        pairs = np.argsort(-visits)[: np.count_nonzero(visits > 0)]
        model.mdp.compare_at(model.states[model.owner[pairs]], model.actions[pairs])


def proven_optimum(model: Model) -> Optimum:
    """One that is in doubt, or leans on a cut of pgtrain's, is refused.

    A limit that the user set is part of the model.
    """
    solver = solver_for(model)
    mixture = best_mixture(model) if model.mdp.kpis.limits else None
    value, error, plan = (mixture.value, mixture.error, mixture.plan) if mixture else solver.prove()
    periods = mixture.weights if mixture else map(model.weights_on, plan)
    mass = solver.mass_at_cut(periods) if model.has_a_limit else None
    if model.is_cut_off and mass is not None and mass > MOST_MASS_AT_CUT:
        raise OutOfReach(
            f"The best policy of the cut-off model spends {mass:.2%} of its time at the cut, so it is not "
            "that of the real one: set a larger cut yourself, with one of the env.max_ keys."
        )
    if not error <= LOOSE * max(abs(value), _usual_reward(model, plan[0])):
        raise OutOfReach(
            f"Rounding leaves {model.mdp.name}'s optimum in doubt by up to {error:.2g}, because some states "
            "are reached or left too seldom: round its tiniest chances to 0, or set a discount."
        )
    compare_with_python(model, map(model.weights_on, plan))
    return Optimum(value, error, plan, mass, mixture)


def sees_more(model: Model, plan: Array) -> list[str]:
    """What a policy must see, besides its observation, to earn the optimum. With any, that is only a bound.

    `plan` is the optimum's. For a policy that knows the time, pass only its first period.
    """
    needs = []
    if visibility.needs_the_state(model, plan[0]):
        needs.append("the whole state")
    if len(plan) > 1 and visibility.needs_the_time(model, plan):
        needs.append("the time left")
    return needs
