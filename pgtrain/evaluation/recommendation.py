"""Choose between a trained policy and the model's tuned rules.

The choice is the first contender that no other leads by more than their paired interval, with the rules in
the model's order and the policy last. So the policy must beat the rules, and noise alone seldom moves the
choice, as it would if the largest figure won.
"""

import math
from collections.abc import Callable

from pgtrain.evaluation.intervals import Estimate
from pgtrain.simulators.kpis import Kpis


def is_usable(found: Estimate, kpis: Kpis) -> bool:
    """Whether it has a figure, and meets the limits."""
    is_endless = found.never_ends and not found.settled
    return math.isfinite(found.value) and not (is_endless or found.shortfall(kpis))


def leads(one: Estimate, other: Estimate) -> bool:
    """With a single sample there is no interval, and the figures alone decide."""
    margin = Estimate(0.0, one.ci95_of_lead_over(other)).width
    return one.value - other.value > margin and not math.isclose(one.value, other.value, rel_tol=1e-9)


def chosen_rule(
    policy: Estimate | None, rules: dict[str, Estimate], runs_away: Callable[[str], bool]
) -> str | None:
    """Among those that are usable. It is None if no rule is to be preferred to the policy."""
    contenders = [*rules.values(), *([policy] if policy else [])]
    unbeaten = (name for name, own in rules.items() if not any(leads(other, own) for other in contenders))
    if (name := next(unbeaten, None)) is None or not runs_away(name):
        return name
    return chosen_rule(policy, {other: item for other, item in rules.items() if other != name}, runs_away)
