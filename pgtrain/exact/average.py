"""Long-run reward per unit time: of one policy, and of the best.

Both hold for periodic chains and for chains with several recurrent classes.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pgtrain.env import Array
from pgtrain.exact import linear
from pgtrain.exact.improvement import MANY_SWEEPS, heading_for, improved_in_sweeps
from pgtrain.exact.model import Model, OutOfReach

MAX_IMPROVEMENTS = 500
TIE = 1e-10
FAIR = 1e-8
"""A tolerance for the values of a policy that is good already. Rough ones would undo some of it."""
ROUGH_ROUNDS, USUAL_ROUNDS = 100, 40
RARE_RESTART = 1e-8
"""The chance a step with which a hard model restarts, while a first policy is sought for it."""
LONGEST_MIXING = 1e11
"""In steps. Beyond this, rounding decides a chain's gain."""
WARM_ROUNDS = 10
"""From a good policy, so many plain rounds come before any sweeps, which cost several times as much."""
LARGE, HUGE, FEW_STEPS = 20_000, 200_000, 5


@dataclass(frozen=True)
class Values:
    """For each state, the gain λ and the differential reward v: v + λτ = r + Pv."""

    gain: Array
    differential: Array


def recurrent_classes(transitions: sparse.csr_array) -> Array:
    """For each recurrent state, the first state of its class; −1 for a transient state."""
    count, component = connected_components(transitions, connection="strong")
    first = np.full(count, len(component))
    np.minimum.at(first, component, np.arange(len(component)))
    if count > 1:
        source = np.repeat(component, np.diff(transitions.indptr))
        first[source[source != component.take(transitions.indices)]] = -1
    return np.asarray(first[component])


def _all_lead_to_the_first(transitions: sparse.csr_array) -> bool:
    """True if each state can reach an earlier one in a few steps. It is quicker than finding classes."""
    size = transitions.shape[0]
    rows, reached = np.arange(size), transitions
    for _ in range(FEW_STEPS if size > LARGE and np.diff(transitions.indptr).all() else 0):
        stuck = np.flatnonzero(
            (np.minimum.reduceat(reached.indices, reached.indptr[:-1]) >= rows) & (rows > 0)
        )
        if not 0 < len(stuck) < size / 10:
            return not len(stuck)
        rows, reached = rows[stuck], reached[stuck] @ transitions
    return False


def poisson_matrix(transitions: sparse.csr_array, durations: Array, anchor: Array) -> sparse.csr_array:
    """I − P + τ eᵀ, with e each state's anchor. Against r it gives v, shifted so that v[anchor] = λ."""
    size = len(durations)
    column = sparse.csr_array(
        (durations, anchor.astype(np.int32), np.arange(size + 1, dtype=np.int32)), (size, size)
    )
    return sparse.eye_array(size, format="csr") + column - transitions


def evaluate(
    model: Model, weights: Array, near: Values | None = None, tolerance: float = linear.TOLERANCE
) -> Values:
    """The values of the policy that takes each pair with chance `weights`."""
    mix = model.mix(weights)
    transitions, rewards, durations = model.chain(mix), mix @ model.rewards, mix @ model.durations
    unit = durations.mean()
    durations, work = durations / unit, linear.elimination_work(transitions)
    anchor = (
        np.zeros(model.size, int) if _all_lead_to_the_first(transitions) else recurrent_classes(transitions)
    )
    if anchor.max() == anchor[anchor >= 0].min():  # One class: transient states can share its equations.
        anchor[:] = anchor.max()
    inner, outer = np.flatnonzero(anchor >= 0), np.flatnonzero(anchor < 0)
    among = transitions[inner][:, inner] if len(outer) else transitions
    anchors = np.searchsorted(inner, anchor[inner])
    guess = (near.differential - near.differential[anchor] + near.gain * unit)[inner] if near else None
    shifted = linear.solve(
        poisson_matrix(among, durations[inner], anchors), rewards[inner], work, guess, tolerance
    )
    gain, differential = np.zeros(model.size), np.zeros(model.size)
    gain[inner], differential[inner] = shifted[anchors], shifted - shifted[anchors]
    if len(outer):
        leaving = transitions[outer]
        matrix = sparse.eye_array(len(outer), format="csr") - leaving[:, outer]
        gain[outer] = linear.solve(matrix, leaving @ gain, work)
        excess = (rewards - gain * durations)[outer] + leaving @ differential
        differential[outer] = linear.solve(matrix, excess, work)
    return Values(gain / unit, differential)


def gain_from_start(model: Model, weights: Array) -> float:
    """The policy's objective. With one recurrent class, it does not matter how long the way there takes."""
    recurrent = recurrent_classes(model.chain(model.mix(weights)))
    if recurrent.min() < 0 and len(np.unique(recurrent)) == 2:
        kept = model.by_pair(recurrent >= 0) & (weights > 0)
        model, weights = model.part(kept), weights[kept]
    values = evaluate(model, weights)
    if not np.abs(values.differential).max() <= LONGEST_MIXING * np.abs(model.rewards).max():
        raise OutOfReach("The chain all but falls into separate parts, so rounding decides its gain.")
    return float(model.start @ values.gain if np.ptp(values.gain) else values.gain[0])


def occupancy(model: Model, weights: Array) -> tuple[Array, Array]:
    """From the start: each state's long-run visits per unit time, and a transient state's visits in all."""
    mix = model.mix(weights)
    transitions, durations = model.chain(mix), mix @ model.durations
    unit = durations.mean()
    work = linear.elimination_work(transitions)
    anchor = recurrent_classes(transitions)
    inner, outer = np.flatnonzero(anchor >= 0), np.flatnonzero(anchor < 0)
    rates, visits = np.zeros(model.size), np.zeros(model.size)
    if model.start[outer].any():
        matrix = sparse.eye_array(len(outer)) - transitions[outer][:, outer]
        visits[outer] = linear.solve(matrix.tocsr(), model.start[outer], work, transposed=True)
    anchors = np.searchsorted(inner, anchor[inner])
    reached = np.bincount(anchors, (model.start + visits @ transitions)[inner], len(inner))
    among = transitions[inner][:, inner] if len(outer) else transitions
    matrix = poisson_matrix(among, durations[inner] / unit, anchors)
    rates[inner] = np.maximum(linear.solve(matrix, reached, work, transposed=True), 0.0) / unit
    return rates, visits


def first_policy(model: Model) -> Array:
    if model.good_pairs is not None:
        return model.good_pairs
    lasts = model.durations > 0  # An action that takes no time might go round for ever.
    return model.best_pairs(np.where(lasts, model.rewards / np.where(lasts, model.durations, 1), -np.inf))


def partly_optimise(model: Model, chosen: Array, values: Values, rounds: int) -> tuple[Values, Array]:
    """A few steps of policy iteration, from a policy with about these values."""
    for _ in range(rounds):
        values = evaluate(model, model.weights_on(chosen), values, FAIR)
        chosen = _improved(model, chosen, values, TIE)
    return evaluate(model, model.weights_on(chosen), values, FAIR), chosen


def optimise(
    model: Model,
    first: Array | None = None,
    each_round: Callable[[], None] = lambda: None,
    near: Values | None = None,
) -> tuple[Values, Array]:
    """Howard's policy iteration: the optimal values, and the pair to take in each state.

    On a long chain it can crawl one state a round, or meet a policy that takes all but for ever to cross the
    chain. It then begins again from the optimum of a version that restarts very rarely. No policy of that
    version is slow to mix or has several gains, so it can be improved in sweeps. Its first policy heads,
    from however far away, for where the most promising change leads.
    """
    first = first_policy(model) if first is None else first
    with suppress(OutOfReach):
        usual = ROUGH_ROUNDS + USUAL_ROUNDS if model.size > HUGE else USUAL_ROUNDS
        return _iterate(model, first, usual, each_round, near)
    rounds, easier = (
        MAX_IMPROVEMENTS + model.size,
        model.restarting(np.full(len(model.rewards), RARE_RESTART)),
    )
    values = evaluate(easier, easier.weights_on(first))
    worth = easier.rewards - values.gain[0] * easier.durations + easier.transitions @ values.differential
    onward = model.transitions[[np.argmax(worth - model.by_pair(values.differential))]].indices
    first = heading_for(model, onward[values.differential[onward].argmax()], model.best_pairs(worth))
    first = _iterate(easier, first, rounds, each_round, in_sweeps=True)[1]
    return _iterate(model, first, rounds, each_round)


def _iterate(
    model: Model,
    chosen: Array,
    rounds: int,
    each_round: Callable[[], None],
    values: Values | None = None,
    in_sweeps: bool = False,
) -> tuple[Values, Array]:
    rough, ties, is_warm = True, Ties(), values is not None or model.good_pairs is not None
    for done in range(rounds):
        each_round()
        is_early = is_warm and done < WARM_ROUNDS
        tolerance = linear.TOLERANCE if not rough else FAIR if is_early else linear.ROUGH
        values = evaluate(model, model.weights_on(chosen), values, tolerance)
        if rough and not is_early and model.size > LARGE and not (in_sweeps or np.ptp(values.gain)):
            better, guess = improved_in_sweeps(model, chosen, values.differential, values.gain[0], TIE / 100)
            values = Values(values.gain, guess)
        else:
            better = _improved(model, chosen, values, TIE if rough else ties.at(chosen))
        if np.array_equal(better, chosen):
            if not rough:
                return values, chosen
        elif in_sweeps:
            swept = improved_in_sweeps(model, chosen, values.differential, values.gain[0], TIE, MANY_SWEEPS)
            better = np.where(swept[0] == chosen, better, swept[0])
        # Rough values are enough while much changes.
        rough = rough and done < ROUGH_ROUNDS and np.mean(better != chosen) > 1e-4
        chosen = better
    raise OutOfReach(f"Policy iteration did not settle in {rounds:,} rounds: make the model smaller.")


def _improved(model: Model, chosen: Array, values: Values, tie: float) -> Array:
    """An action is judged first by the gain that it leads to, and then by the differential reward.

    What counts as a tie follows the terms of each comparison, so that a huge reward elsewhere hides nothing.
    """
    gain, onward = model.by_pair(values.gain), model.transitions @ values.differential
    worth = model.rewards - gain * model.durations + onward
    if np.ptp(values.gain):
        outlook = model.transitions @ values.gain
        slack = tie * (
            np.abs(outlook) + 1e-3 * np.abs(model.by_pair(values.differential)) / model.durations.mean()
        )
        if not np.array_equal(better := model.improved(chosen, outlook, slack), chosen):
            return better
        falls, rises = _changes_of_gain(model, values.gain, 2 * slack)
        is_other = np.arange(len(worth)) != model.by_pair(chosen)
        if (wins := rises & ~falls & is_other).any():
            return model.improved(chosen, 1.0 * wins, np.zeros(len(wins)))
        worth[((outlook < gain - 2 * slack) | (falls & ~rises)) & is_other] = -np.inf
    terms = np.abs(model.rewards) + np.abs(gain) * model.durations + 1e-2 * np.abs(onward)
    return model.improved(chosen, worth, tie * terms)


def _changes_of_gain(model: Model, gains: Array, slack: Array) -> tuple[Array, Array]:
    """The pairs that may lead to a lower gain, however seldom, and those that may lead to a higher one."""
    pair = np.repeat(np.arange(len(slack), dtype=np.int32), np.diff(model.transitions.indptr))
    change = gains[model.transitions.indices] - gains[model.owner[pair]]
    falls, rises = (np.bincount(pair, sign * change > slack[pair], len(slack)) for sign in (-1, 1))
    return falls > 0, rises > 0


class Ties:
    """What share of its terms a gain must be to count.

    It grows if rounding sends the search round in a circle.
    """

    def __init__(self) -> None:
        self._share, self._seen = TIE, set[int]()

    def at(self, chosen: Array) -> float:
        key = hash(chosen.tobytes())
        self._share *= 10 if key in self._seen else 1
        self._seen.add(key)
        return self._share
