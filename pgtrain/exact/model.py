"""An enumerated model, and a policy as probabilities on it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pgtrain.core.checks import InputError
from pgtrain.env import Array, Rule
from pgtrain.rollout.query import BatchQuery
from pgtrain.simulators.mdp import MDP

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy


class OutOfReach(InputError):
    """The exact answer cannot be had. Callers that can simulate in its place do."""


@dataclass(frozen=True)
class Cut:
    """Where an unbounded model was cut off automatically."""

    escapes: Array
    """Each pair's chance of leaving the listed states."""
    penalty: float
    """What leaving costs. The model's rewards include it."""
    reward_size: float
    """The spread of a good policy's rewards, on the objective's scale."""
    wide_plan: Array
    """The best pairs of a wider cut, by (period, state). Near this cut's edge they owe less to the fines."""


@dataclass(frozen=True)
class Model:
    """The reachable states, and the feasible (state, action) pairs in order of state."""

    mdp: MDP
    states: Array
    observations: Array
    masks: Array
    regenerates: Array
    truncates: Array
    start: Array
    """The distribution of the first state."""
    first_pair: Array
    """State i owns the pairs from first_pair[i] up to first_pair[i + 1]."""
    actions: Array
    rewards: Array
    durations: Array
    random_rewards: bool
    """Whether any reward depends on the event. `rewards` holds the means."""
    endings: Array
    """The chance that a pair ends the episode."""
    kpis: Array
    """Each pair's mean vector of them, with no exposure."""
    transitions: sparse.csr_array
    """Pairs by next states. A row lacks its chance of ending."""
    is_cut_off: bool = False
    """Whether this is a finite version of the model that was asked for."""
    cut: Cut | None = None
    """None also where the model gave its own finite version, which `mdp` then is."""
    tail_mass: float = 0.0
    """The most chance that one pair has in far tails of its draws, which are merged with other outcomes."""
    ends_in_ruin: bool = False
    """Whether the objective is the rate until a distant ruin. See `ruin.py`."""
    good_pairs: Array | None = None
    """A policy for the search for the optimum to begin from, if one is known."""

    @property
    def size(self) -> int:
        return len(self.first_pair) - 1

    @property
    def has_a_limit(self) -> bool:
        """Whether it is cut off, or stands for a system with no bound but has a limit that the user set."""
        return self.is_cut_off or bool(getattr(self.mdp.env, "has_own_limit", False))

    @cached_property
    def owner(self) -> Array:
        """The state of each pair."""
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self.first_pair))

    @cached_property
    def has_choice(self) -> Array:
        return np.diff(self.first_pair) > 1

    def priced_by(self, policy: Policy | Rule) -> Model:
        """The model with the rewards that a Markov reward process sets; for any other policy, the model."""
        from pgtrain.policies.process import RewardProcess

        if not isinstance(policy, RewardProcess):
            return self
        return replace(self, rewards=policy.rewards()[self.actions[:, 0]])

    def with_prices(self, prices: Array | None) -> Model:
        return self if prices is None else replace(self, rewards=self.rewards + self.kpis @ prices)

    def kpi_totals(self, rates: Array) -> Array:
        """Per unit time, or per episode, given how much each pair counts in the objective."""
        return np.append((rates @ self.kpis)[:-1], 1.0)

    def part(self, kept: Array) -> Model:
        """The model with only these pairs, and the states that own them. They must lead to no others."""
        counts = np.bincount(self.owner[kept], minlength=self.size)
        rows = counts > 0
        by_state = ("states", "observations", "masks", "regenerates", "truncates", "start")
        parts = {name: getattr(self, name)[rows] for name in by_state}
        by_pair = ("actions", "rewards", "durations", "endings", "kpis")
        parts |= {name: getattr(self, name)[kept] for name in by_pair}
        first_pair = np.append(0, counts[rows].cumsum()).astype(np.int32)
        return replace(self, first_pair=first_pair, transitions=self.transitions[kept][:, rows], **parts)

    def restarting(self, chances: Array, parts: Array | None = None) -> Model:
        """The model in which each pair leads back to the start with this chance.

        `parts` gives each state a number. A restart then keeps to the states with the same one.
        """
        parts = np.zeros(self.size, int) if parts is None else parts
        shares = np.bincount(parts, self.start)[parts]
        starts = sparse.coo_array((self.start / np.where(shares, shares, 1), (parts, np.arange(self.size))))
        starts.eliminate_zeros()
        leaving = sparse.coo_array((chances, (np.arange(len(chances)), self.by_pair(parts))))
        leaving.eliminate_zeros()
        restarts = leaving.tocsr() @ starts.tocsr()
        return replace(self, transitions=sparse.diags_array(1 - chances) @ self.transitions + restarts)

    def lasting(self, allowed: Array) -> Array:
        """Those of the allowed pairs after which a policy can keep to allowed pairs for ever."""
        allowed, entering = allowed.copy(), self.transitions.tocsc()
        left = np.bincount(self.owner[allowed], minlength=self.size)
        waiting = np.flatnonzero(left == 0).tolist()
        while waiting:
            state = waiting.pop()
            pairs = entering.indices[entering.indptr[state] : entering.indptr[state + 1]]
            for pair in set(pairs[allowed[pairs]].tolist()):
                allowed[pair] = False
                left[self.owner[pair]] -= 1
                if not left[self.owner[pair]]:
                    waiting.append(self.owner[pair])
        return allowed

    def mix(self, weights: Array) -> sparse.csr_array:
        """The matrix that averages over each state's pairs, given the chance of each."""
        pairs = np.arange(len(weights), dtype=self.first_pair.dtype)
        matrix = sparse.csr_array((weights, pairs, self.first_pair), (self.size, len(weights)), copy=True)
        matrix.eliminate_zeros()
        return matrix

    def chain(self, mix: sparse.csr_array) -> sparse.csr_array:
        """The chances from state to state."""
        is_pure = mix.nnz == self.size and (mix.data == 1).all()
        chain = self.transitions[mix.indices] if is_pure else mix @ self.transitions
        chain.eliminate_zeros()
        return chain

    def graph(self) -> sparse.csr_array:
        """From state to state: positive where any action can lead."""
        return self.mix(np.ones(len(self.rewards))) @ self.transitions

    def by_pair(self, values: Array) -> Array:
        """Each state's value, once for each of its pairs."""
        return np.repeat(values, np.diff(self.first_pair))

    def pair_weights(self, probs: Array) -> Array:
        """The chance of each pair, from probabilities of shape (states, heads, choices)."""
        weights: Array = probs[self.owner[:, None], np.arange(probs.shape[1]), self.actions].prod(axis=1)
        return weights

    def pure_weights(self, actions: Array) -> Array:
        """The same, for one action a state."""
        weights: Array = (self.actions == actions[self.owner]).all(axis=1).astype(float)
        return weights

    def weights_on(self, chosen: Array) -> Array:
        """The same, for one pair a state."""
        return np.bincount(chosen, minlength=len(self.rewards)).astype(float)

    def best_pairs(self, worth: Array) -> Array:
        """Each state's first pair of the highest worth."""
        best = np.maximum.reduceat(worth, self.first_pair[:-1])
        pairs = np.flatnonzero(~(worth < self.by_pair(best)))
        return pairs[np.diff(self.owner[pairs], prepend=-1) > 0]

    def improved(self, chosen: Array, worth: Array, slack: Array) -> Array:
        """The best pairs, except that a chosen one stays unless it is beaten by more than both slacks."""
        best = self.best_pairs(worth - slack)
        return np.where(worth[best] - slack[best] > worth[chosen] + slack[chosen], best, chosen)

    def weights_of(self, policy: Policy | Rule, greedy: bool = False) -> Array:
        """The chance of each pair under a torch policy or a heuristic."""
        from pgtrain.rollout.policy_query import policy_probs

        if self.mdp.continuous:
            return self.pure_weights(self._actions_of(policy, greedy))
        if isinstance(policy, Rule):
            return self.pair_weights(BatchQuery(self.mdp).rule_targets(policy, self.states))
        probs = self.masks.astype(float)
        rows = self.has_choice
        probs[rows] = policy_probs(policy, self.observations[rows], self.masks[rows])
        return self.pure_weights(probs.argmax(-1)) if greedy else self.pair_weights(probs)

    def _actions_of(self, policy: Policy | Rule, greedy: bool) -> Array:
        """Where draws are fitted, many give the same action, and so its chance is not known."""
        from pgtrain.rollout.policy_query import likeliest_actions

        if isinstance(policy, Rule) and policy.greedy:
            return BatchQuery(self.mdp).rule_targets(policy, self.states)
        if isinstance(policy, Rule) or not (greedy or policy.is_certain):
            raise OutOfReach("Only the likeliest of such actions have an exact figure.")
        return likeliest_actions(policy, self.observations, self.masks)
