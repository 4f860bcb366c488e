"""A table's start and objective, as its keys set them."""

import logging

import numpy as np

from pgtrain.inputs.checks import InputError, suggestion, whole
from pgtrain.tables.tabular import Contents

log = logging.getLogger(__name__)


def state_named(key: str, typed: object, names: list[str]) -> int:
    """A state's number. The command line has already turned a name such as 3 or [0,1] into numbers."""
    name = ",".join(map(str, typed)) if isinstance(typed, list | tuple) else str(typed)
    if name not in names:
        hint = suggestion(name, names[:1000])
        raise InputError(
            f"{key} is {name}, which is no state: give a name such as {names[0]}. {hint}".strip()
        )
    return names.index(name)


def starting_at(contents: Contents, start: object) -> Contents:
    """From a name, or from [number], which is how a model holds its start and how a saved config has it."""
    names = contents["states"]
    if isinstance(start, list | np.ndarray) and len(start) == 1:
        index = whole("env.start", start[0], at_most=len(names) - 1)
        if index == np.asarray(contents["start"]).argmax():
            return contents
    else:
        index = state_named("env.start", start, names)
    return contents | {"start": np.eye(1, len(names), index)[0]}


def ending_at_goals(contents: Contents, episodic: bool) -> Contents:
    """A state that only loops on itself for nothing is how toolboxes write an end."""
    source, target = np.asarray(contents["pair"]) // len(contents["actions"]), np.asarray(contents["target"])
    moves = (source != target) | (np.asarray(contents["reward"]) != 0)
    reached = np.bincount(source, moves, len(contents["states"]))[target] == 0
    ends = np.asarray(contents["ends"])
    if (new := reached & ~ends).any():
        goal = contents["states"][target[new.argmax()]]
        if episodic or ends.any():
            log.warning("State %s only loops on itself for nothing, so episodes end there.", goal)
            return contents | {"ends": ends | reached}
        log.warning(
            "State %s only loops on itself for nothing, and the objective is the average reward: "
            "give env.objective=total to end episodes there.",
            goal,
        )
    return contents
