"""The same questions, answered for each kind of objective. `weights` are a policy's chances of the pairs."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from pgtrain.abilities import Unbounded
from pgtrain.env import Array
from pgtrain.exact import average, episodes, linear, proof
from pgtrain.exact.model import Model, OutOfReach

PASSING_WEIGHT = 1e-9
"""Of a state that a policy leaves for good, beside the long run's total of 1."""


@dataclass(frozen=True)
class Solver:
    model: Model

    def from_start(self, weights: Array) -> float:
        raise NotImplementedError

    def by_state(self, weights: Array) -> Array:
        """The objective, from each state."""
        raise NotImplementedError

    def relative_values(self, weights: Array) -> Array:
        """Roughly what each state is worth, up to a constant."""
        raise NotImplementedError

    def outlook(self, chosen: Array) -> tuple[Array, Array, Array]:
        """Under a policy with one period: the objective from each state, its visits, and each pair's Q."""
        raise NotImplementedError

    def pair_visits(self, periods: Iterable[Array]) -> Array:
        """How often each pair is taken, given the weights in each period."""
        raise NotImplementedError

    def pair_rates(self, periods: Iterable[Array]) -> Array:
        """How much each pair's reward counts in the objective."""
        return self.pair_visits(periods)

    def kpi_totals(self, periods: Iterable[Array]) -> Array:
        return self.model.kpi_totals(self.pair_rates(periods))

    def mass_at_cut(self, periods: Iterable[Array]) -> float:
        """How much a cut-off model departs from the one it stands for, given the weights in each period."""
        raise NotImplementedError

    def optimise(self) -> tuple[float, Array]:
        """The optimum, and the pair that an optimal policy takes, by (period, state)."""
        raise NotImplementedError

    def prove(self) -> tuple[float, float, Array]:
        """The optimum, a bound on its error, and its plan."""
        raise NotImplementedError

    def _time_at_cut(self, pairs: Array | slice) -> Array:
        model = self.model
        at_cut = cast(Unbounded, model.mdp.env).at_cut(model.states[model.owner[pairs]], model.actions[pairs])
        return np.asarray(at_cut * model.durations[pairs])


class AverageSolver(Solver):
    def from_start(self, weights: Array) -> float:
        return average.gain_from_start(self.model, weights)

    def by_state(self, weights: Array) -> Array:
        return average.evaluate(self.model, weights).gain

    def relative_values(self, weights: Array) -> Array:
        return average.evaluate(self.model, weights, tolerance=linear.ROUGH).differential

    def outlook(self, chosen: Array) -> tuple[Array, Array, Array]:
        model, weights = self.model, self.model.weights_on(chosen)
        values, (rates, passing) = average.evaluate(model, weights), average.occupancy(model, weights)
        gains = model.by_pair(values.gain)
        worth = model.rewards - gains * model.durations + model.transitions @ values.differential
        if np.ptp(values.gain):  # A lower gain is a loss at every later step.
            worth += (model.transitions @ values.gain - gains) * model.durations.mean() / average.RARE_RESTART
        return values.gain, rates / rates.sum() + PASSING_WEIGHT * (passing > 0), worth

    def pair_visits(self, periods: Iterable[Array]) -> Array:
        """The way to the long run counts as much as the long run does."""
        weights = next(iter(periods))
        rates, passing = average.occupancy(self.model, weights)
        return np.asarray(weights * self.model.by_pair(rates / rates.sum() + passing / max(passing.sum(), 1)))

    def pair_rates(self, periods: Iterable[Array]) -> Array:
        weights = next(iter(periods))
        return np.asarray(weights * self.model.by_pair(average.occupancy(self.model, weights)[0]))

    def mass_at_cut(self, periods: Iterable[Array]) -> float:
        """The share of the time that is spent at the cut."""
        model, weights = self.model, next(iter(periods))
        (rates, visits), mix = average.occupancy(model, weights), model.mix(weights)
        if model.cut:
            escapes = model.cut.escapes
            return float(max(rates @ (mix @ (escapes * model.durations)), visits @ (mix @ escapes)))
        return float(rates[model.owner[mix.indices]] @ (mix.data * self._time_at_cut(mix.indices)))

    def optimise(self) -> tuple[float, Array]:
        values, chosen = average.optimise(self.model)
        return float(self.model.start @ values.gain), chosen[None]

    def prove(self) -> tuple[float, float, Array]:
        values, chosen = average.optimise(self.model)
        return (
            float(self.model.start @ values.gain),
            proof.of_a_gain(self.model, values, chosen),
            chosen[None],
        )


class ReturnSolver(Solver):
    def from_start(self, weights: Array) -> float:
        return float(self.model.start @ self.by_state(weights))

    def by_state(self, weights: Array) -> Array:
        return episodes.values(self.model, weights)

    def relative_values(self, weights: Array) -> Array:
        return self.by_state(weights)

    def outlook(self, chosen: Array) -> tuple[Array, Array, Array]:
        returns = self.by_state(weights := self.model.weights_on(chosen))
        return returns, self.pair_visits([weights])[chosen], episodes.worth(self.model, returns)

    def pair_visits(self, periods: Iterable[Array]) -> Array:
        return episodes.pair_visits(self.model, periods)

    def mass_at_cut(self, periods: Iterable[Array]) -> float:
        """The discounted chance of reaching the cut."""
        if self.model.cut:
            return float(self.pair_visits(periods) @ self.model.cut.escapes)
        paid_at_the_cut = replace(self.model, rewards=self._time_at_cut(slice(None)))
        return max(ReturnSolver(paid_at_the_cut).from_start(next(iter(periods))), 0.0)

    def optimise(self) -> tuple[float, Array]:
        returns, plan = episodes.optimise(self.model)
        return float(self.model.start @ returns), plan

    def prove(self) -> tuple[float, float, Array]:
        """With no discount, the proof may find a better policy than the search did."""
        model, objective = self.model, self.model.mdp.objective
        returns, plan = episodes.optimise(model)
        value, error = float(model.start @ returns), proof.of_a_return(model, returns, plan)
        if objective.discount == 1 and not objective.horizon and error > proof.TIGHT * abs(value):
            with suppress(OutOfReach):
                rival = proof.best_rival(model, returns)[1]
                returns = self.by_state(model.weights_on(rival[0]))
                if model.start @ returns > value:
                    return float(model.start @ returns), proof.of_a_return(model, returns, rival), rival
        return value, error, plan


def solver_for(model: Model) -> Solver:
    return ReturnSolver(model) if model.mdp.objective.episodic else AverageSolver(model)
