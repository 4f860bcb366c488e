"""A model's objective, whatever its kind: for one policy, and at best."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pgtrain.abilities import Unbounded
from pgtrain.env import Array, Rule
from pgtrain.exact import average, episodes, proof, visibility
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policies.policy import Policy

MOST_MASS_AT_CUT = 1e-4
LOOSE = 1e-3
"""A bound beyond this share of the optimum, and of the usual reward, leaves no optimum to claim."""


def objective(model: Model, weights: Array) -> float:
    """The objective of the policy that takes each pair with chance `weights`."""
    if model.mdp.episodic:
        return float(model.start @ episodes.values(model, weights))
    return average.gain_from_start(model, weights)


def objective_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> float:
    if isinstance(policy, Rule) or policy.periods == 1 or not (model.mdp.episodic and model.mdp.horizon):
        return objective(model.priced_by(policy), model.weights_of(policy, greedy))
    returns, present = np.zeros(model.size), policy.step
    for step in reversed(range(model.mdp.horizon)):
        policy.step = step
        returns = model.mix(model.weights_of(policy, greedy)) @ episodes.worth(model, returns)
    policy.step = present
    return float(model.start @ returns)


def mass_at_cut(model: Model, periods: Iterable[Array]) -> float:
    """How much a cut-off model departs from the one it stands for, given each period's chances of the pairs.

    It is the share of the time spent at the cut or, in an episode, the discounted chance of reaching it.
    """
    if model.cut and model.mdp.episodic:
        return float(episodes.pair_visits(model, periods) @ model.cut.escapes)
    weights = next(iter(periods))
    if model.mdp.episodic:
        return max(objective(replace(model, rewards=_time_at_cut(model, slice(None))), weights), 0.0)
    (rates, visits), mix = average.occupancy(model, weights), model.mix(weights)
    if model.cut:
        escapes = model.cut.escapes
        return float(max(rates @ (mix @ (escapes * model.durations)), visits @ (mix @ escapes)))
    return float(rates[model.owner[mix.indices]] @ (mix.data * _time_at_cut(model, mix.indices)))


def _time_at_cut(model: Model, pairs: Array | slice) -> Array:
    at_cut = cast(Unbounded, model.mdp.env).at_cut(model.states[model.owner[pairs]], model.actions[pairs])
    return np.asarray(at_cut * model.durations[pairs])


def periods_of(model: Model, policy: Policy | Rule, greedy: bool = False) -> Iterator[Array]:
    """The chance of each pair, in each period of a horizon or else once."""
    weights = model.weights_of(policy, greedy)
    for step in range(model.mdp.horizon or 1):
        if not isinstance(policy, Rule) and policy.periods > 1:
            present, policy.step = policy.step, step
            weights, policy.step = model.weights_of(policy, greedy), present
        yield weights


def is_faithful(model: Model, mass: float) -> bool:
    """Whether a policy with this mass at the cut scores as it would without the cut."""
    if model.cut is None:
        return mass <= MOST_MASS_AT_CUT
    penalties = mass * model.cut.penalty / (1.0 if model.mdp.episodic else model.durations.mean())
    return mass <= MOST_MASS_AT_CUT and penalties <= MOST_MASS_AT_CUT * model.cut.reward_size


def solve(model: Model) -> tuple[float, Array]:
    """The optimum, and the pair that an optimal policy takes, by (period, state)."""
    if model.mdp.episodic:
        returns, chosen = episodes.optimise(model)
        return float(model.start @ returns), chosen
    values, chosen = average.optimise(model)
    return float(model.start @ values.gain), chosen[None]


def optimum(model: Model) -> float:
    return solve(model)[0]


@dataclass(frozen=True)
class Optimum:
    value: float
    error: float
    """A bound, on the model as it was listed."""
    plan: Array
    """The pair that an optimal policy takes, by (period, state)."""
    mass_at_cut: float | None


def _proven_return(model: Model) -> tuple[float, float, Array]:
    """With no discount, the proof may find a better policy than the search did."""
    returns, plan = episodes.optimise(model)
    value, error = float(model.start @ returns), proof.of_a_return(model, returns, plan)
    if model.mdp.discount == 1 and not model.mdp.horizon and error > proof.TIGHT * abs(value):
        with suppress(OutOfReach):
            rival = proof.best_rival(model, returns)[1]
            returns = episodes.values(model, model.weights_on(rival[0]))
            if model.start @ returns > value:
                return float(model.start @ returns), proof.of_a_return(model, returns, rival), rival
    return value, error, plan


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
        if model.mdp.episodic:
            visits = episodes.pair_visits(model, periods)
        else:
            weights = next(iter(periods))
            rates, passing = average.occupancy(model, weights)
            visits = weights * model.by_pair(rates / rates.sum() + passing / max(passing.sum(), 1))
        pairs = np.argsort(-visits)[: np.count_nonzero(visits > 0)]
        model.mdp.compare_at(model.states[model.owner[pairs]], model.actions[pairs])


def proven_optimum(model: Model) -> Optimum:
    """One that is in doubt, or leans on a cut of pgtrain's, is refused.

    A limit that the user set is part of the model.
    """
    if model.mdp.episodic:
        value, error, plan = _proven_return(model)
    else:
        values, chosen = average.optimise(model)
        value, plan = float(model.start @ values.gain), chosen[None]
        error = proof.of_a_gain(model, values, chosen)
    mass = mass_at_cut(model, map(model.weights_on, plan)) if model.has_a_limit else None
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
    return Optimum(value, error, plan, mass)


def solve_uncut(model: Model) -> tuple[float, Array, float | None]:
    """The optimum's value, plan and mass at the cut."""
    best = proven_optimum(model)
    return best.value, best.plan, best.mass_at_cut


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
