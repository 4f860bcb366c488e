"""The contract of a model that owns its event loop."""

from typing import Any, Protocol

import numpy as np

from pgtrain.env import Array, Env, Given
from pgtrain.spaces import Spaces

HOOKS = ("run", "regenerates", "truncates", "baselines", "mixing_steps", "policy_hints")
"""What a simulation shares with `Env`. Other names, such as `step` or `horizon`, are its author's."""


class Decider(Protocol):
    """The `agent` of `Simulation.run`."""

    def decide(self, observation: Any, time: float | None = None, mask: Any = None) -> Any:
        """The action for this observation: a number, a list with one for each head, or a dict by name.

        `time` is the simulation's clock. `mask` is true for each feasible choice.
        """

    def earn(self, amount: float, time: float | None = None) -> None:
        """Add a reward, or a cost with a minus sign. `time` matters only after an episode's last decision."""

    def note(self, **kpis: Any) -> None:
        """Add to some KPIs, as in `note(waste=2, fill=(sold, asked))`. A pair stands for a ratio."""


class Simulation(Env):
    """A simulation that you have already, in SimPy, Ciw or a plain loop. Give `choices`, and write `run`.

    The objective is the reward per unit time if `decide` is given a time. Otherwise it is the return of an
    episode if `run` returns, and the reward a decision if it does not.

    Attributes:
        choices, action_bounds, heads, action_names, discount, at_least, at_most: as for `Env`.
        actions, entities, hidden: as for `Env`. The first dict that `decide` is given fixes the parts.
        observation_size: the numbers in an observation. By default, as many as the first decision gives.
        state_names: what plots and messages call those numbers.
        episodic: true for the return of an episode, and false for the long run, whatever `run` does.

    Example:
        >>> class Queue(Simulation):
        ...     observation_size, choices = 1, 2
        ...
        ...     def run(self, agent, rng):
        ...         waiting = 0
        ...         while True:
        ...             works = agent.decide([waiting])
        ...             waiting = max(waiting - works, 0) + (rng.random() < 0.5)
        ...             agent.earn(-waiting - works)
        >>> Queue().spaces.choices
        2
    """

    episodic: Given = None

    def run(self, agent: Decider, rng: np.random.Generator) -> Any:
        """Simulate, calling `agent.decide` and `agent.earn`. It may run for ever; returning ends an episode.

        Each run has its own copy of `self`, and of the global generators of `random`, NumPy and torch.
        """
        raise NotImplementedError

    def regenerates(self, observation: Array) -> bool:
        """Whether the future from this decision owes nothing to earlier actions."""
        return False

    def truncates(self, observation: Array) -> bool:
        """Whether the truncated estimator drops its trace at this decision."""
        return False

    # pgtrain supplies the rest.

    @property
    def spaces(self) -> Spaces:
        from pgtrain.simulators.external.dry_run import DryRun  # Few runs need it, or greenlet.

        return DryRun(self).spaces

    def defines(self, name: str) -> bool:
        return name in HOOKS and getattr(type(self), name, None) is not getattr(Simulation, name, None)
