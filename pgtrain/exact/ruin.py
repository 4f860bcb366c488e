"""The objective of a continuing model whose ruin is certain in the end, but can be put off for very long.

A trap is a set of states that no action leaves. Where every policy falls into one, or earns no more by
keeping out, the long-run average is the trap's, whatever is earned on the way. It cannot tell a policy that
thrives for a billion years from one that does nothing. The objective is then the rate until ruin:

    λ = λ₀ + (ρ − λ₀) · a(T) / a(T*),   with   a(T) = T / (T + LONG_RUN).

λ₀ is the best trap's rate, ρ the policy's rate until it falls in, T the mean steps until then, and T* the
most of any policy. So λ = ρ for a policy that lasts far longer than LONG_RUN, or as long as any can, and an
earlier ruin is charged in proportion. This is the ordinary average of a model that restarts after LONG_RUN
steps in a trap, on average, and whose rewards elsewhere are scaled. Every solver takes that model as it is.

Where keeping out for ever earns more than the trap, the long-run average decides, however rare the fall.

Parts of a model that no move joins, as when `reset` draws a parameter, are each judged by themselves.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pgtrain.env import Array
from pgtrain.exact import average
from pgtrain.exact.model import Model, OutOfReach

LONG_RUN = 1_000_000
DISTANT = 1000
"""Steps. What ends sooner is only the way into the long run."""
SAME = 1e-9


def until_ruin(model: Model) -> Model:
    """The model whose average is the rate until ruin, if that is the objective. Otherwise the model."""
    if model.mdp.objective.episodic or model.mdp.is_process:
        return model
    trapped = _traps(model)
    if not _can_keep_out_for_long(model, ~trapped):
        return model
    outside = model.by_pair(~trapped)
    lasting = model.lasting(outside) | ~outside
    try:
        values, chosen = average.optimise(_from_its_first_state(model.part(lasting)))
    except OutOfReach:
        return model
    safe, parts = np.flatnonzero(lasting)[chosen], connected_components(model.graph())[1]
    states = model.owner[safe]

    def best_gain(among: Array) -> Array:
        best = np.full(parts.max() + 1, -np.inf)
        np.maximum.at(best, parts[states[among]], values.gain[among])
        return np.asarray(best[parts])

    ruined_rates = best_gain(trapped[states])
    keeps_out = best_gain(~trapped[states]) > ruined_rates + SAME * np.abs(values.gain).max()
    if keeps_out.any():
        # From a policy that falls very seldom, rounding would hide the way to one that never does.
        first = average.first_policy(model)
        first[states] = safe
        model = replace(model, good_pairs=first)
    earns = outside & (model.rewards > model.by_pair(ruined_rates) * model.durations)
    doomed = np.isin(parts, parts[model.owner[earns]]) & np.isin(parts, parts[model.start > 0]) & ~keeps_out
    return _renewed(model, parts, doomed, trapped, ruined_rates)


def _renewed(model: Model, parts: Array, doomed: Array, trapped: Array, ruined_rates: Array) -> Model:
    """The `doomed` parts restart after ruin, unless their best policy gains nothing by putting that off."""
    if not doomed.any():
        return model
    outside = model.by_pair(doomed & ~trapped)
    excess = model.rewards - model.by_pair(ruined_rates) * model.durations
    renewed = model.restarting(model.by_pair(doomed & trapped) / LONG_RUN, parts)
    alive = average.optimise(replace(renewed, rewards=outside * model.durations))[0].gain
    rewards = model.rewards + excess * (1 / np.where(outside, model.by_pair(alive), 1.0) - 1)
    renewed = replace(renewed, rewards=rewards, ends_in_ruin=True)
    values, chosen = average.optimise(renewed)
    rates = average.occupancy(renewed, renewed.weights_on(chosen))[0]
    lasts = np.bincount(parts, np.where(trapped, -DISTANT, LONG_RUN) * rates)[parts] >= 0
    pays = values.gain - ruined_rates > SAME * np.abs(ruined_rates)
    gains = doomed & np.isin(parts, parts[lasts & pays])
    return renewed if (gains == doomed).all() else _renewed(model, parts, gains, trapped, ruined_rates)


def _from_its_first_state(model: Model) -> Model:
    return replace(model, start=np.eye(1, model.size)[0])


def _traps(model: Model) -> Array:
    """Whether each state is in one. Most models are one whole trap, which is quicker to show.

    Every trap holds a recurrent class of any policy. So if a policy has one, the trap is all that it reaches.
    A model holds only states that its starts reach.
    """
    moves, counts = model.transitions, np.diff(model.first_pair)
    chosen = model.first_pair[:-1] + np.random.default_rng(0).integers(counts)
    classes = average.recurrent_classes(model.chain(model.mix(model.weights_on(chosen))))
    firsts = np.unique(classes)
    if len(firsts[firsts >= 0]) == 1:
        if (classes[model.start > 0] >= 0).all():
            return np.ones(model.size, bool)
        graph = sparse.csr_array(
            (moves.data, moves.indices, moves.indptr[model.first_pair]), (model.size,) * 2
        )
        if len(breadth_first_order(graph, firsts[-1], return_predecessors=False)) == model.size:
            return np.ones(model.size, bool)
    return average.recurrent_classes(model.graph()) >= 0


def _can_keep_out_for_long(model: Model, outside: Array) -> bool:
    """Whether some policy has a fair chance to be outside the traps after DISTANT steps."""
    if not model.start[outside].any():
        return False
    moves = sparse.csr_array(model.transitions[model.by_pair(outside)][:, outside])
    pairs, chances = np.diff(model.first_pair)[outside], np.ones(moves.shape[1])
    for _ in range(DISTANT):
        before, chances = chances, np.maximum.reduceat(moves @ chances, pairs.cumsum() - pairs)
        if model.start[outside] @ chances < 1 / DISTANT:
            return False
        if (before - chances).max() < 1 / DISTANT**2:
            break
    return True
