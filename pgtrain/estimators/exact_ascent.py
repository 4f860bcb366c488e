"""The papers' idealised ascent: no simulation, and the exact direction at every update."""

from dataclasses import dataclass

from pgtrain.core.checks import InputError, flag, number, setting, whole
from pgtrain.estimators.learner import Algorithm, Learner, Setup
from pgtrain.estimators.traces.recursion import Decay
from pgtrain.exact.enumeration import MAX_STATES, finite_model
from pgtrain.exact.gradient import exact_gradient, mean_direction
from pgtrain.simulators.mdp import MDP


@dataclass(kw_only=True)
class Exact(Algorithm):
    """Ascend the exact gradient of a model whose states can be listed. It finds what a policy family can do.

    Args:
        discount, truncate, reset: ascend the exact mean of the trace estimator with these settings instead.
        max_states: the largest model to list.

    Example:
        >>> Exact(max_updates=50).optimizer
        'adam'
    """

    discount: float = setting(1.0, number, at_least=0, at_most=1)
    truncate: bool = setting(False, flag)
    reset: bool = setting(True, flag)
    max_states: int = setting(MAX_STATES, whole, at_least=1)
    max_updates: int | None = setting(100, whole, at_least=1)
    optimizer: str | None = "adam"

    trains_processes = True

    @property
    def decay(self) -> Decay | None:
        return Decay(self.discount, self.reset, self.truncate) if self.truncate or self.discount < 1 else None

    def validate(self, mdp: MDP) -> None:
        super().validate(mdp)
        if mdp.spaces.is_mixed:
            raise InputError(
                "algo=exact needs plain choices: use algo=auto, or pgtrain solve for the optimum."
            )
        if self.decay and mdp.objective.episodic:
            raise InputError(
                "algo.discount and algo.truncate describe traces, for continuing systems: remove them."
            )
        if self.truncate and not mdp.has_truncation_set:
            raise InputError(f"algo.truncate needs a truncation set, and {mdp.name} has none: remove it.")

    def learner(self, setup: Setup) -> Learner:
        if setup.ranks.count > 1:
            raise InputError("algo=exact simulates nothing for ranks to share: remove trainer.devices.")
        return ExactLearner(self, setup)


class ExactLearner(Learner):
    simulates = False

    def __init__(self, algo: Exact, setup: Setup) -> None:
        super().__init__(algo, setup)
        self._model, self._resets, decay = finite_model(setup.mdp, algo.max_states), algo.reset, algo.decay
        self._decays = decay.into(self._model.regenerates, self._model.truncates) if decay else None

    def advance(self, remaining: int) -> None:
        model = self._model.with_prices(self.mdp.prices)
        if self._decays is None:
            direction = exact_gradient(model, self.policy)
        else:
            direction = mean_direction(model, self.policy, self._decays, self._resets)
        self.updater.ascend(direction, self.updates)
        self.updates += 1
