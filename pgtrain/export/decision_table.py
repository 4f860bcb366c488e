"""A policy as a CSV with a row for each state, for people and their spreadsheets."""

import csv
import io
from collections.abc import Iterator
from typing import Any

import numpy as np

from pgtrain.core.names import as_text
from pgtrain.exact.model import Model, OutOfReach
from pgtrain.policies.policy import Policy
from pgtrain.rollout.policy_query import policy_probs

MOST_ROWS = 1_048_575
"""What a spreadsheet holds under a header."""
CERTAIN, AT_RANDOM = 1 - 5e-7, "at random"
"""A chance that is shown as 1, and the action of a policy that is meant to draw by its chances."""


def _states(model: Model) -> tuple[list[str], list[list[Any]], list[int]]:
    """The columns that say where a decision is taken, their cells, and each row's state."""
    if names := model.mdp.name_states(model.states):
        order = np.lexsort(model.states.T[::-1]).tolist()
        return ["state"], [[as_text(str(names[state]))] for state in order], order
    seen = np.hstack([model.observations, model.masks.reshape(model.size, -1)])
    order = np.unique(seen, axis=0, return_index=True)[1].tolist()
    cells = [[f"{value:.15g}" for value in model.observations[state]] for state in order]
    numbered = [f"obs_{column}" for column in range(model.observations.shape[1])]
    return [*map(as_text, model.mdp.observation_names)] or numbered, cells, order


def _rows(model: Model, policy: Policy) -> Iterator[list[Any]]:
    spaces, (columns, cells, order) = policy.spaces, _states(model)
    if policy.memory_size:
        raise OutOfReach("A decision table cannot hold a policy with memory: use pgtrain.Agent.")
    if spaces.is_mixed:
        raise OutOfReach("A decision table holds only plain choices: call policy.act, or pgtrain.Agent.")
    if policy.periods * len(order) > MOST_ROWS:
        raise OutOfReach(f"The decision table would have over {MOST_ROWS:,} rows: use format=onnx.")
    names = [
        *map(str, range(spaces.choices) if model.mdp.env.action_names is None else model.mdp.env.action_names)
    ]
    heads = ["action"] if spaces.heads == 1 else [f"action_{head}" for head in range(spaces.heads)]
    timed, masks = policy.periods > 1, model.masks[order]
    real = spaces.real_choices
    yield [
        *(["step"] if timed else []),
        *columns,
        *heads,
        *(f"P({heads[head]}={names[choice]})" for head, choice in np.argwhere(real)),
    ]
    for step in range(policy.periods):
        policy.step = step
        probs = policy_probs(policy, model.observations[order], masks)
        for place, chances, mask in zip(cells, probs, masks, strict=True):
            chosen = [
                as_text(names[row.argmax()]) if policy.greedy or row.max() > CERTAIN else AT_RANDOM
                for row in chances
            ]
            shown = [
                f"{p:.6g}" if feasible else "" for p, feasible in zip(chances[real], mask[real], strict=True)
            ]
            yield [*([step] if timed else []), *place, *chosen, *shown]
    policy.step = 0


def table_of(model: Model, policy: Policy) -> tuple[bytes, int]:
    """The file's contents, and its number of rows. The byte-order mark tells Excel that it is UTF-8."""
    text, rows = io.StringIO(), list(_rows(model, policy))
    csv.writer(text).writerows(rows)
    return text.getvalue().encode("utf-8-sig"), len(rows) - 1
