"""Grow trees for each feasible first action, solve them, and say how sure the choice is."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pgtrain.abilities import ValidatesStates, provides
from pgtrain.actions.counting import count_actions, ranked_actions
from pgtrain.core.checks import (
    InputError,
    call,
    check_settings,
    each,
    flag,
    number,
    optional,
    setting,
    whole,
)
from pgtrain.env import Array, Env
from pgtrain.exact.enumeration import Enumeration
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.planning import certainty, induction, work
from pgtrain.planning.growth import MOST_EDGES, NOWHERE, Edges, Forest, children, too_large
from pgtrain.planning.leaves import LeafValues, batch_means
from pgtrain.rollout.query import BatchQuery
from pgtrain.simulators.mdp import MDP, describe
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Purpose

if TYPE_CHECKING:
    from torch import nn

log = logging.getLogger(__name__)

SECONDS_FOR_BOUND = 2.0
MOST_STATES_FOR_BOUND = 20_000
Action = int | tuple[int, ...]
Levels = list[list[tuple[int, Edges]]]


@dataclass(frozen=True)
class Plan:
    """What `plan` returns.

    Attributes:
        action: the best first action.
        q, standard_errors: the estimated return of each feasible first action, and its error.
        foresight: the part of each error by which q may be too high, because states seldom recur.
        wrong_chance: the estimated chance that another action is really better.
        confident: whether the `confidence` asked for was reached within the budget.
        policy: for each period, the best action in every state that the chosen action's trees met.
        trees, steps: the work that it took.
    """

    action: Action
    q: dict[Action, float]
    standard_errors: dict[Action, float] | None
    foresight: dict[Action, float]
    wrong_chance: float | None
    confident: bool | None
    policy: list[dict[tuple[Any, ...], Action]]
    trees: int
    steps: int


@dataclass
class Planner:
    """Plans from any number of states with one set of compiled loops.

    Args:
        env, discount: each may be a list with one entry a period. The discount is by default the model's.
        horizon, trees: periods, and trees for each first action.
        average_reward: λ, charged for each unit of time that a step lasts.
        shared_randomness: whether the actions of a node meet the same random numbers.
        cap: the most samples of one (period, state, action).
        confidence: add trees until the choice is this sure, or `budget` transitions are spent.
        batches: independent groups of trees, whose disagreement gives the errors.
        policy: it values the leaves, by `rollouts` runs of `rollout_steps` from each.
    """

    env: Env | MDP | Sequence[Env]
    horizon: int = setting(3, whole, at_least=1, at_most=10_000)
    trees: int = setting(100, whole, at_least=1)
    discount: float | Sequence[float] | None = None
    average_reward: float = setting(0.0, number)
    shared_randomness: bool = setting(False, flag)
    cap: int | None = setting(None, whole, at_least=1)
    confidence: float | None = setting(None, number, above=0, below=1)
    batches: int = setting(10, whole, at_least=1, at_most=100)
    budget: int = setting(1_000_000_000, whole, at_least=1)
    policy: nn.Module | None = None
    rollouts: int = 32
    rollout_steps: int | None = None

    def __post_init__(self) -> None:
        check_settings("", self)
        self.batches = min(self.batches, self.trees, self.cap or 100)
        if self.confidence and self.batches < 5:
            raise InputError(
                "confidence needs five batches to measure errors: make trees, cap and batches 5 or more."
            )
        envs = self._by_period("env", self.env)
        described = {key: describe(env) for key, env in {id(env): env for env in envs}.items()}
        self.mdps = [described[id(env)] for env in envs]
        self._queries = {mdp: BatchQuery(mdp) for mdp in described.values()}
        first, last = self.mdps[0], self.mdps[-1]
        if not first.can_branch or first.continuous:
            raise InputError(
                "Planning branches a state by each choice, and this model cannot: train a policy."
            )
        if len({(len(mdp.start), mdp.spaces.mask_shape) for mdp in self.mdps}) > 1:
            raise InputError(
                "The periods' models differ in their states or actions: give them the same sizes."
            )
        if 0 < first.objective.horizon < self.horizon:
            raise InputError(
                f"horizon is {self.horizon}, and an episode ends at step {first.objective.horizon}: lower it."
            )
        fixed = sum(part.size for part in first.spaces.parts.values() if part.is_fixed)
        self.sees_more = first.spaces.observation_size - fixed < len(first.start)
        if self.sees_more and first.start.dtype.kind == "f" and self.horizon > 1:
            log.warning(
                "A plan sees all of %s's state, and a policy only part. If the rest holds times that are "
                "already drawn, Q̂ is too hopeful.",
                first.name,
            )
        discounts = self._by_period(
            "discount", first.objective.discount if self.discount is None else self.discount
        )
        self.discounts = each(number, "discount", discounts, at_least=0, at_most=1)
        self._forest = Forest(first.start, self.shared_randomness, self.average_reward)
        self._estimate = work.WorkEstimate(self.mdps)
        self._leaves = None
        if self.policy is not None:
            from pgtrain.policies.wrapping import as_policy

            length = optional(whole, "rollout_steps", self.rollout_steps, at_least=1)
            length = length or last.objective.longest_episode or round(4 * last.mixing_steps)
            rollouts = whole("rollouts", self.rollouts, at_least=1, at_most=10_000)
            policy = as_policy(self.policy, last.spaces)
            self._leaves = LeafValues(last, policy, rollouts, length, self.horizon, self.average_reward)

    def _by_period(self, key: str, value: Any) -> list[Any]:
        values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value] * self.horizon
        if len(values) != self.horizon:
            raise InputError(
                f"{key} varies over {len(values)} periods, and horizon is {self.horizon}: make them equal."
            )
        return values

    def checked(self, state: Any) -> Array:
        env, start = self.mdps[0].env, self.mdps[0].start
        if state is None:
            return start
        if isinstance(state, Mapping) and (parts := self.mdps[0].parts):
            state = parts.join("state", state)
        given = np.array(each(number, "state", [state] if np.isscalar(state) else state))
        if len(given) == len(start) - self.mdps[0].unseen_entries:
            given = np.append(given, start[len(given) :])  # What a policy cannot see is as at the start.
        if given.shape != start.shape or (
            (given.astype(start.dtype) != given).any() and start.dtype.kind != "f"
        ):
            raise InputError(
                f"state is {state}: give {len(start)} numbers of the kind in the start, {start.tolist()}."
            )
        if not provides(env, ValidatesStates):
            _try_in_python(self.mdps[0], given)
        elif not env.holds(given.astype(start.dtype)):
            raise InputError(
                f"state {state} is outside the model: give one like the start, {start.tolist()}."
            )
        return given.astype(start.dtype)

    def plan(self, state: Any = None, seed: int = 0) -> Plan:
        """If compiled code differs from Python on the way, the plan is made again in Python."""
        first = self.mdps[0]
        return first.faithfully(lambda used: (self if used is first else replace(self))._plan(state, seed))

    def _plan(self, state: Any, seed: int) -> Plan:
        root, generator = self.checked(state), np.random.default_rng([whole("seed", seed), Purpose.PLANNING])
        needs = self._estimate.by_horizon(root)
        certain = needs[:1] if self.cap else needs  # Under a cap the rest depends on how often states recur.
        if self.trees * certain[-1] > self.budget:
            raise work.refusal(certain, self.trees, self.budget, capped=bool(self.cap))
        self._branching = np.diff(needs, prepend=0) / np.diff(needs, prepend=[-1, 0])[:-1].clip(1e-9)
        mask = self._queries[self.mdps[0]].observe(root[None])[1]
        forests: list[Levels] = [[[] for _ in self.mdps] for _ in range(int(count_actions(mask[0])))]
        self._steps, self._edges, self._leaf_values = 0, 0, np.zeros((self.batches + 1, 0))
        trees, more, looks = 0, self.trees, 0
        while True:
            self._grow(forests, self._forest.number(root), more, generator, first_round=not trees)
            leaves = self._value_leaves(forests, seed)
            solved = [induction.solve(levels, self.discounts, leaves, self.batches) for levels in forests]
            values = np.array([item.value for item in solved])
            without = np.array([item.without for item in solved])
            foreseen = np.array([item.foresight for item in solved])
            trees += more
            wrong = certainty.chance_of_wrong_choice(values, without, foreseen, trees)
            looks += 1  # Each look spends part of the allowance for error, and the parts add up to the whole.
            allowed = (1 - (self.confidence or 0)) / (looks * (looks + 1))
            confident = None if self.confidence is None else wrong is not None and wrong <= allowed
            room = min(self.budget / self._steps, MOST_EDGES / self._edges) - 1
            more = min(trees, int(room * trees))
            if confident is not False or more < max(self.batches, trees / 10):
                break
        actions = _as_actions(ranked_actions(mask.repeat(len(values), axis=0), np.arange(len(values))))
        errors = np.hypot(certainty.jackknife_errors(without), foreseen).tolist()
        return Plan(
            action=actions[values.argmax()],
            q=dict(zip(actions, values.tolist(), strict=True)),
            standard_errors=dict(zip(actions, errors, strict=True)) if self.batches > 1 else None,
            foresight=dict(zip(actions, foreseen.tolist(), strict=True)),
            wrong_chance=wrong,
            confident=confident,
            policy=[
                self._rule(mdp, *rule)
                for mdp, rule in zip(self.mdps, solved[values.argmax()].rules, strict=True)
            ],
            trees=trees,
            steps=self._steps,
        )

    def _grow(self, forests: list[Levels], root: int, trees: int, generator: Any, first_round: bool) -> None:
        cap = self.cap and max(self.cap * trees // (self.trees * self.batches), 1)
        for batch in range(self.batches):
            seeds = generator.integers(
                2**61, size=(1 if self.shared_randomness else len(forests), self.horizon)
            )
            for rank, levels in enumerate(forests):
                nodes, before = np.array([[root, (trees + batch) // self.batches]]), self._steps
                for period, mdp in enumerate(self.mdps):
                    coming = self._steps - before + nodes[:, 1].sum() * self._branching[period]
                    too_many = coming * self.batches * len(forests) > self.budget
                    if first_round and self.cap and period and too_many:
                        raise InputError(
                            f"Even with cap={self.cap} this plan passes budget: use horizon={period}."
                        )
                    last = period == self.horizon - 1 and not self._leaves
                    counter = seeds[rank % len(seeds), period]
                    edges = self._forest.expand(mdp, nodes, counter, -1 if period else rank, last)
                    levels[period].append((batch, edges))
                    self._steps = self._steps + int(edges.counts.sum())
                    self._edges = self._edges + len(edges.counts)
                    nodes = children(edges, cap)
                    if first_round and self._edges > MOST_EDGES:
                        raise too_large()

    def _value_leaves(self, forests: list[Levels], seed: int) -> Array:
        """For each state's number and then NOWHERE, a value with each batch left out, and with none."""
        if self._leaves is None:
            return np.zeros(1)
        values = np.full((self.batches + 1, self._forest.index.count[0] + 1), np.nan)
        values[:, : self._leaf_values.shape[1]] = self._leaf_values
        reached = np.unique(np.concatenate([edges.targets for levels in forests for _, edges in levels[-1]]))
        new = reached[(reached != NOWHERE) & np.isnan(values[-1, reached])]
        # Later looks were sized to fit the budget, and are not refused for passing it a little.
        budget = self.budget if self._leaf_values.size else self.budget - self._steps
        returns, steps = self._leaves.of(self._forest.index.states[new], seed, budget)
        values[:, new] = batch_means(returns, self.batches)
        self._steps, self._leaf_values = self._steps + steps, values
        return np.nan_to_num(values)

    def _rule(self, mdp: MDP, numbers: Array, ranks: Array) -> dict[tuple[Any, ...], Action]:
        states = self._forest.index.states[numbers]
        actions = _as_actions(ranked_actions(self._queries[mdp].observe(states)[1], ranks))
        return dict(zip(map(tuple, states.tolist()), actions, strict=True))

    def model_from(self, state: Any = None) -> Model | None:
        """The exact model of what is being planned, if that is the paper's plain case and is small."""
        plain = len(self._queries) == len(set(self.discounts)) == 1
        with suppress(OutOfReach):
            if plain and not (self.cap or self._leaves):
                enumeration = Enumeration(self.mdps[0], MOST_STATES_FOR_BOUND, self.checked(state))
                return enumeration.as_given(SECONDS_FOR_BOUND)
        return None

    def exact_q(self, model: Model) -> Array:
        return certainty.exact_q(model, self.horizon, self.discounts[0], self.average_reward)

    def theorem(self, model: Model | None) -> certainty.Theorem | None:
        """Theorem 3.1's inputs. It covers finite models whose rewards are fixed by the state and action."""
        if model is None or model.is_cut_off or model.random_rewards:
            return None
        return certainty.Theorem.of(model, self.horizon, self.discounts[0], self.average_reward)


def _try_in_python(mdp: MDP, state: Array) -> None:
    """A built-in's compiled code checks no index, so a typed state first takes a step without it."""
    stepper = EnvStepper(mdp)
    stepper.state[:] = state
    try:
        stepper.has_choice()
        stepper.step()
    except (IndexError, KeyError, ValueError) as error:
        raise InputError(
            f"state {stepper.state.tolist()} is outside the model ({error}): give another."
        ) from error


def _as_actions(rows: Array) -> list[Action]:
    return [row[0] if len(row) == 1 else tuple(row) for row in rows.tolist()]


def plan(env: Env | Sequence[Env], state: Any = None, *, seed: int = 0, **options: Any) -> Plan:
    """Find the best action now by sample trees. It needs only a simulator, and no training.

    Args:
        env: the model, or a list with one for each period.
        state: where to plan from. By default, the start.
        seed: of the trees.
        options: the arguments of `pgtrain.planning.planner.Planner`, such as `horizon` and `confidence`.

    Returns:
        A `Plan`, with the `action` and each first action's `q`.

    Example:
        >>> from pgtrain.envs.lost_sales import LostSales
        >>> plan(LostSales(), state=[9, 9], horizon=3, shared_randomness=True).action < 4
        True
    """
    planner: Planner = call("", Planner, options, env)
    return planner.plan(state, seed)
