"""A table's start and objective, as its keys set them."""

import logging
import re
from difflib import get_close_matches

import numpy as np

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.tables.tabular import Contents

log = logging.getLogger(__name__)


def state_named(key: str, typed: object, names: list[str]) -> int:
    """A state's number. The command line has already turned a name such as 1.50 or [0,1] into numbers."""
    text = ",".join(map(str, typed)) if isinstance(typed, list | tuple) else str(typed)
    alike = [] if isinstance(typed, str) else [name for name in names if _bare(name) == _bare(text)]
    if len(alike) > 1:
        raise InputError(f"{key} could be {alike[0]} or {alike[1]}: quote it, as in {key}=\"'{alike[1]}'\".")
    if alike or text in names:
        return names.index(alike[0] if alike else text)
    close = get_close_matches(text, names[:1000], 1, 0.7) or names
    raise InputError(f"{key} is {text}, which is no state of the table: give a name, such as {close[0]}.")


def _bare(name: str) -> object:
    try:
        return float(name)
    except ValueError:
        return re.sub(r"[\s()\[\]]", "", name).casefold()


def starting_at(contents: Contents, start: object) -> Contents:
    names = contents["states"]
    return contents | {"start": np.eye(1, len(names), state_named("env.start", start, names))[0]}


def _goals(contents: Contents) -> tuple[Array, str | None]:
    """A state that only loops on itself for nothing is how toolboxes write an end.

    Returns the transitions into such states, and the name of one that is not an end already.
    """
    pair, target, reward, ends = (np.asarray(contents[key]) for key in ("pair", "target", "reward", "ends"))
    source = pair // len(contents["actions"])
    moves = np.bincount(source[(source != target) | (reward != 0)], minlength=len(contents["states"]))
    reaches = (moves == 0)[target]
    unmarked = target[reaches & ~ends & (source != target)]
    return reaches, contents["states"][unmarked[0]] if len(unmarked) else None


def _can_earn_for_ever(contents: Contents) -> bool:
    """Whether a pair with a positive reward can recur without end. If none can, no average is above 0."""
    from scipy.sparse import coo_array, csgraph  # SciPy takes a while to import.

    pair, target, size = np.asarray(contents["pair"]), np.asarray(contents["target"]), len(contents["states"])
    pays = np.bincount(pair, np.asarray(contents["chance"]) * np.asarray(contents["reward"])) > 0
    while pays[pair].any():  # Drop the pairs that may leave their class of communicating states.
        source = pair // len(contents["actions"])
        graph = coo_array((np.ones(len(pair)), (source, target)), (size, size))
        classes = csgraph.connected_components(graph, connection="strong")[1]
        stays = ~np.isin(pair, pair[classes[source] != classes[target]])
        if stays.all():
            return True
        pair, target = pair[stays], target[stays]
    return False


def objective_for(contents: Contents, discount: float | None, given: str | None) -> str | None:
    """Settle what a goal leaves in doubt. A discount of exactly 1 asks for the total, as in the toolboxes."""
    if given is not None or discount not in (None, 1) or (goal := _goals(contents)[1]) is None:
        return given
    if discount == 1 or contents["ends"].any() or not _can_earn_for_ever(contents):
        log.warning("State %s only loops on itself for nothing, so episodes end there.", goal)
        return "total"
    log.warning(
        "State %s only loops on itself for nothing, but a policy can avoid it, so the objective is the "
        "average reward. For the return up to there, give env.objective=total.",
        goal,
    )
    return "average"


def ending_at_goals(contents: Contents) -> Contents:
    return contents | {"ends": np.asarray(contents["ends"]) | _goals(contents)[0]}
