"""The expected return of an episode: over a finite horizon, discounted, or run to termination."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from pgtrain.env import Array
from pgtrain.exact import average, linear
from pgtrain.exact.improvement import MANY_SWEEPS, improved_in_sweeps
from pgtrain.exact.model import Model, OutOfReach

MOST_STATE_PERIODS = 100_000_000
LONGEST_MEAN_EPISODE = 1e10
"""Beyond this, rounding decides the return."""


def values(model: Model, weights: Array, guess: Array | None = None) -> Array:
    """The return from each state under the policy that takes each pair with chance `weights`."""
    mix, discount = model.mix(weights), model.mdp.objective.discount
    transitions, rewards = discount * (mix @ model.transitions), mix @ model.rewards
    if model.mdp.objective.horizon:
        returns = np.zeros(model.size)
        for _ in range(model.mdp.objective.horizon):
            returns = rewards + transitions @ returns
        return returns
    if discount < 1:
        matrix = sparse.eye_array(model.size, format="csr") - transitions
        return linear.solve(matrix, rewards, linear.elimination_work(transitions), guess)
    closed, weights = _with_terminal_state(model), np.append(weights, 1.0)
    _require_a_limit(closed, weights, "This policy")
    returns = average.evaluate(closed, weights).differential[:-1]
    if not abs(model.start @ returns) <= LONGEST_MEAN_EPISODE * np.abs(model.rewards).max():
        raise OutOfReach("This policy all but never terminates: set a discount or a horizon.")
    return returns


def worth(model: Model, returns: Array) -> Array:
    """Q for each pair, given the return from each next state."""
    return np.asarray(model.rewards + model.mdp.objective.discount * (model.transitions @ returns))


def sensitivities(model: Model, weights: Array) -> Array:
    """The objective's derivative in each pair's chance: Q times the discounted visits to its state."""
    if not model.mdp.objective.horizon:
        returns = values(model, weights)
        return np.asarray(_state_visits(model, weights)[model.owner] * worth(model, returns))
    _require_room(model)
    mix, later = model.mix(weights), [np.zeros(model.size)]
    onward = model.mdp.objective.discount * (mix @ model.transitions)
    for _ in range(model.mdp.objective.horizon - 1):
        later.append(mix @ worth(model, later[-1]))
    total, visits = np.zeros(len(weights)), model.start
    for returns in reversed(later):
        total, visits = total + model.by_pair(visits) * worth(model, returns), visits @ onward
    return total


def pair_visits(model: Model, periods: Iterable[Array]) -> Array:
    """The discounted visits to each pair, given the pairs' chances in each period.

    Only a horizon has several.
    """
    if model.mdp.objective.horizon:
        return sum(visits_by_period(model, periods), np.zeros(len(model.rewards)))
    weights = next(iter(periods))
    return np.asarray(_state_visits(model, weights).clip(0)[model.owner] * weights)


def visits_by_period(model: Model, periods: Iterable[Array]) -> Iterator[Array]:
    """The same in each period of a horizon."""
    visits = model.start
    for weights in periods:
        yield (taken := model.by_pair(visits) * weights)
        visits = model.mdp.objective.discount * (taken @ model.transitions)


def _state_visits(model: Model, weights: Array) -> Array:
    if model.mdp.objective.discount == 1:
        return average.occupancy(_with_terminal_state(model), np.append(weights, 1.0))[1][:-1]
    onward = model.mdp.objective.discount * (model.mix(weights) @ model.transitions)
    matrix = sparse.eye_array(model.size, format="csr") - onward
    return linear.solve(matrix, model.start, linear.elimination_work(onward), transposed=True)


def _require_room(model: Model) -> None:
    if (horizon := model.mdp.objective.horizon) * model.size > MOST_STATE_PERIODS:
        raise OutOfReach(
            f"{model.mdp.name} has {model.size:,} states and a horizon of {horizon:,}, whose "
            f"product is over {MOST_STATE_PERIODS:,}: lower one, by a key such as env.size or env.max_steps."
        )


def optimise(model: Model, first: Array | None = None) -> tuple[Array, Array]:
    """The best return from each state, and the pair to take, by (period, state). A horizon has several."""
    if model.mdp.objective.horizon:
        _require_room(model)
        returns, plan = np.zeros(model.size), np.zeros((model.mdp.objective.horizon, model.size), np.int32)
        for step in reversed(range(model.mdp.objective.horizon)):
            options = worth(model, returns)
            plan[step] = model.best_pairs(options)
            returns = options[plan[step]]
        return returns, plan
    if model.mdp.objective.discount == 1:
        closed = _with_terminal_state(model)
        found, chosen = average.optimise(closed, _idle_where_possible(closed))
        _require_a_limit(closed, closed.weights_on(chosen), "The best policy")
        return found.differential[:-1], chosen[None, :-1]
    chosen = model.best_pairs(model.rewards) if first is None else first
    returns, ties = np.zeros(model.size), average.Ties()
    for done in range(average.MAX_IMPROVEMENTS + model.size):
        returns = values(model, model.weights_on(chosen), returns)
        options = worth(model, returns)
        better = model.improved(
            chosen, options, ties.at(chosen) * (np.abs(model.rewards) + np.abs(options)) / 100
        )
        if np.array_equal(better, chosen):
            return returns, chosen[None]
        if done >= average.USUAL_ROUNDS:  # On a long chain, a change spreads one state a round.
            discounted = replace(model, transitions=model.mdp.objective.discount * model.transitions)
            swept = improved_in_sweeps(discounted, chosen, returns, 0.0, average.TIE, MANY_SWEEPS)[0]
            better = np.where(swept == chosen, better, swept)
        chosen = better
    raise OutOfReach("Policy iteration did not settle: lower env.discount.")


def _with_terminal_state(model: Model) -> Model:
    """A continuing model whose last state absorbs every ended episode. Its v is the return."""
    blocks = [[model.transitions, sparse.csr_array(model.endings[:, None])], [None, sparse.eye_array(1)]]
    return replace(
        model,
        start=np.append(model.start, 0.0),
        first_pair=np.append(model.first_pair, model.first_pair[-1] + 1),
        rewards=np.append(model.rewards, 0.0),
        kpis=np.pad(model.kpis, ((0, 1), (0, 0))),
        durations=np.ones(len(model.rewards) + 1),
        transitions=sparse.block_array(blocks, format="csr"),
    )


def _idle_where_possible(closed: Model) -> Array:
    """A first policy that earns nothing for ever wherever it can. Improvement would miss that tie."""
    return closed.best_pairs(np.where(closed.lasting(closed.rewards == 0), np.inf, closed.rewards))


def _require_a_limit(closed: Model, weights: Array, subject: str) -> None:
    """A policy that can run for ever has a return only if it then earns nothing."""
    mix = closed.mix(weights)
    transitions = mix @ closed.transitions
    endless = (average.recurrent_classes(transitions) >= 0) & (mix @ closed.rewards != 0)
    if endless.any():
        source = sparse.csr_array(closed.start[None])
        graph = sparse.block_array(
            [[transitions, sparse.csr_array((closed.size, 1))], [source, None]], format="csr"
        )
        reached = breadth_first_order(graph, closed.size, return_predecessors=False)[1:]
        for state in reached[endless[reached]][:1]:
            (name,) = closed.mdp.name_states(closed.states[state, None]) or [closed.states[state].tolist()]
            raise OutOfReach(
                f"{subject} never terminates once in state {name}, and keeps "
                "collecting rewards or costs, so its return has no limit: set a discount or a horizon."
            )
