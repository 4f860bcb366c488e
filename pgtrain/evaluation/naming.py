"""What a summary calls the objective, the start and the policy."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pgtrain.abilities import ListsStarts, provides
from pgtrain.env import Array
from pgtrain.exact.model import Model
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.mdp import MDP

if TYPE_CHECKING:
    from pgtrain.policies.policy import Policy


def objective(mdp: MDP, model: Model | None = None) -> str:
    """`model` is the exact one that the figures come from, if any."""
    return "reward per unit time until ruin" if model and model.ends_in_ruin else mdp.objective.name


def start(mdp: MDP) -> str:
    env, first = mdp.env, mdp.start
    if mdp.scenarios:
        return "a row of its scenarios"
    if provides(env, ListsStarts):
        states, chances = env.starts()
        if (count := np.count_nonzero(chances)) > 1:
            return f"one of {count:,} states, at random"
        first = states[np.argmax(chances)]
    elif mdp.random_start:
        return "as run begins" if isinstance(env, Simulation) else "drawn by reset"
    if (unseen := mdp.unseen_entries) and not (mdp.entry_names or mdp.name_states(first[None])):
        return f"{state(mdp, first[:-unseen])}, and {unseen} more that the policy does not see"
    return state(mdp, first)


def state(mdp: MDP, entries: Array) -> str:
    (name,) = mdp.name_states(entries[None]) or [mdp.show(entries)]
    return f"state {name}"


def action(mdp: MDP, choice: object) -> str:
    names = mdp.env.action_names
    return str(names[choice] if names is not None and isinstance(choice, int) else choice)


def assumptions(mdp: MDP) -> list[tuple[str, str]]:
    """The rows that every command prints."""
    return [("objective", objective(mdp)), ("start", start(mdp))]


def policy(policy: Policy) -> str:
    from pgtrain.policies.policy import parameter_count

    kind = type(policy.core())
    name = kind.__name__.lower() if kind.__module__.startswith("pgtrain.") else kind.__name__
    widths = " × ".join(map(str, policy.options().get("hidden", ())))
    parameters = parameter_count(policy)
    return f"{name} {widths}".strip() + (f", {parameters:,} parameters" if parameters else "")
