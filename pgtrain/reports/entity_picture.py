"""Picture a policy for many entities: each action against the named parts that decide it most."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pgtrain.core.names import for_a_plot
from pgtrain.env import Array
from pgtrain.policies.policy import Policy
from pgtrain.reports.policy_picture import (
    COARSE_BINS,
    MOST_ENTRIES,
    MOST_HEADS,
    binned,
    explained,
    played,
    plot,
)
from pgtrain.simulators.mdp import MDP
from pgtrain.spaces import Spaces
from pgtrain.spaces.layout import Layout

ENTITY_STEPS, FEWEST_STEPS = 400_000, 40
MOST_POINTS, MOST_PANELS = 100_000, 4
MOST_LINES, MOST_POINTS_A_LINE, FEWEST_VISITS = 5, 40, 5

Columns = dict[str, Array]
Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class Decisions:
    """One action's values, by (row, entity or head), and where the policy had a choice of them."""

    label: str
    taken: Array
    is_free: Array
    each: bool


def panels_of(mdp: MDP, policy: Policy, greedy: bool) -> list[Panel]:
    """One for each action. If there is room, then one more for a single entity."""
    spaces = mdp.spaces
    observations, masks, drawn, actions = played(
        mdp, policy, greedy, max(ENTITY_STEPS // spaces.entities, FEWEST_STEPS)
    )
    if not len(observations):
        return []
    changing, fixed, system = _columns(spaces, observations)
    first: list[Panel] = []
    more: list[Panel] = []
    for item in _decisions(spaces, masks, drawn, actions):
        if item.each and item.is_free.any():
            first.append(partial(_draw_all, item=item, changing=changing, fixed=fixed, system=system))
            if len(changing) > 1:
                more.append(partial(_draw_one, item=item, changing=changing, fixed=fixed))
        elif item.is_free.any():
            first.append(partial(_draw_system, item=item, columns=system | _summaries(changing) or fixed))
    return [*first, *more][:MOST_PANELS]


def _columns(spaces: Spaces, observations: Array) -> tuple[Columns, Columns, Columns]:
    """By (row, entity or 1): an entity's parts that change, those that do not, and the system's."""
    changing, fixed, system = Columns(), Columns(), Columns()
    for name, values in spaces.parts.split(observations).items():
        part = spaces.parts[name]
        values = values if part.each else values[:, None]
        for place in list(np.ndindex(values.shape[2:]))[:MOST_ENTRIES]:
            column = values[:, :, *place]
            group = system if not part.each else changing if np.ptp(column, axis=0).any() else fixed
            group[name + (str(list(place)) if place else "")] = column
    return changing, fixed, system


def _summaries(changing: Columns) -> Columns:
    ways: dict[str, Callable[..., Array]] = {"total": np.sum, "least": np.min, "most": np.max}
    return {
        f"{word} {name}": way(column, axis=1, keepdims=True)
        for name, column in changing.items()
        for word, way in ways.items()
    }


def _decisions(spaces: Spaces, masks: Array, drawn: Array, actions: Array) -> Iterator[Decisions]:
    spans = {name: part.span for name, part in spaces.actions.items()} or {"action": slice(None)}
    flat: Layout = {"kind": "Amount" if spaces.bounds else "Choice", "options": {}, "choices": spaces.choices}
    for name, span in spans.items():
        item, taken, allowed = spaces.actions.layout.get(name, flat), actions[:, span], masks[:, span]
        is_free = allowed.sum(-1) > 1 if item["kind"] in ("Choice", "Pick") else np.ones(taken.shape, bool)
        if gate := item["options"].get("when"):
            is_free &= actions[:, spans[gate]] != 0
        choices = item["choices"] if item["kind"] == "Choice" else 0
        each = item.get("each", taken.shape[1] == spaces.entities)
        label = ("chance of " if choices == 2 else "average ") + name + (f", when {gate}" if gate else "")
        if item["kind"] == "Pick":
            yield _priorities(name, drawn[:, span], is_free, item["options"]["k"])
        elif taken.shape[1] == 1 and choices == spaces.entities > 3:  # It names an entity.
            chosen = taken == np.arange(choices)
            yield Decisions(f"chance of being the {name}", chosen, allowed[:, 0, :choices] & is_free, True)
        elif each:
            yield Decisions(label, taken, is_free, True)
        else:
            for head in np.flatnonzero(is_free.any(axis=0))[:MOST_HEADS]:
                own = label.replace(name, f"{name}[{head}]", 1) if taken.shape[1] > 1 else label
                yield Decisions(own, taken[:, [head]], is_free[:, [head]], False)


def _priorities(name: str, scores: Array, is_free: Array, k: int) -> Decisions:
    """Only differences between scores count, so each is measured from what it took to be picked."""
    ranked = -np.sort(-np.where(is_free, scores, scores.min()), axis=1)
    bar = ranked[:, min(k, scores.shape[1]) - 1 : k + 1].mean(axis=1, keepdims=True)
    is_contested = is_free.sum(axis=1, keepdims=True) > k
    return Decisions(f"priority for {name} (picked above 0)", scores - bar, is_free & is_contested, True)


def _points(item: Decisions, columns: Columns) -> tuple[Columns, Array]:
    """The columns and the action, as flat arrays over a sample of the decisions."""
    places = np.flatnonzero(item.is_free)
    if len(places) > MOST_POINTS:
        places = np.random.default_rng(0).choice(places, MOST_POINTS)
    shape = item.is_free.shape
    where = np.unravel_index(places, shape)
    flat = {name: np.broadcast_to(column, shape)[where] for name, column in columns.items()}
    return flat, item.taken[where].astype(float)


def _groups(values: Array) -> Array:
    """A number for each of a few values, or else for each of a few equally common ranges."""
    levels = np.unique(values)
    if len(levels) > MOST_LINES:
        levels = np.unique(np.quantile(values, np.arange(MOST_LINES) / MOST_LINES, method="lower"))
    return np.searchsorted(levels, values, "right") - 1


def _axes_of(across: Columns, others: Columns, taken: Array) -> tuple[str, str | None]:
    """The column to plot against, and the one to draw a line for, that together explain most."""
    bins = {name: binned(column, MOST_POINTS_A_LINE)[0] for name, column in across.items()}
    groups = {name: _groups(column) for name, column in others.items() if np.ptp(column)}

    def fit(pair: tuple[str, str | None]) -> float:
        return explained(bins[pair[0]] * MOST_LINES + (groups[pair[1]] if pair[1] else 0), taken)

    return max(((x, by) for x in across for by in (None, *groups) if by != x), key=fit)


def _draw_all(panel: Axes, item: Decisions, changing: Columns, fixed: Columns, system: Columns) -> None:
    """The sum of an entity's parts is tried too, since stock on hand and on order count alike."""
    columns, taken = _points(item, changing | fixed | system)
    across = {name: columns[name] for name in list(changing or fixed)[:COARSE_BINS]}
    if 1 < len(changing) <= MOST_LINES:
        across[" + ".join(changing)] = np.sum([*across.values()], axis=0)
    x, by = _axes_of(across, columns, taken)
    groups = _groups(columns[by]) if by else np.zeros(len(taken), int)
    kept, held = _held_still({name: columns[name] for name in fixed if name not in (x, by)}, groups)
    bins = binned(across[x], MOST_POINTS_A_LINE)[0]
    for group in np.unique(groups):
        rows, colour = kept & (groups == group), colormaps["viridis"](0.85 * group / max(groups.max(), 1))
        counts = np.bincount(bins[rows])
        seen = counts >= min(FEWEST_VISITS, counts.max())
        means = (np.bincount(bins[rows], values[rows])[seen] / counts[seen] for values in (across[x], taken))
        panel.plot(*means, marker=".", color=colour, label=_range_of(columns[by][rows]) if by else None)
    if by:
        panel.legend(title=for_a_plot(by), frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    if taken.min() < 0 < taken.max():
        panel.axhline(0, color="grey", linewidth=0.8)
    panel.set(xlabel=for_a_plot(x), ylabel=for_a_plot(item.label))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=2))
    which = f"entities with {_values_of(held)}" if held else "all entities"
    panel.set_title(f"the policy, for {which}", fontsize="medium")


def _held_still(columns: Columns, groups: Array) -> tuple[Array, dict[str, float]]:
    """The points at which these columns have their commonest values, as far as that leaves every line."""
    kept, held = np.ones(len(groups), bool), {}
    for name, column in columns.items():
        levels, counts = np.unique(column[kept], return_counts=True)
        narrower = kept & (column == levels[counts.argmax()])
        if 1 < len(levels) <= MOST_LINES and np.isin(groups, groups[narrower]).all():
            kept, held[name] = narrower, levels[counts.argmax()]
    return kept, held


def _range_of(values: Array) -> str:
    return " to ".join(dict.fromkeys(f"{end:.3g}" for end in (values.min(), values.max())))


def _values_of(values: dict[str, float]) -> str:
    shown = [f"{name} = {value:.3g}" for name, value in values.items()]
    return for_a_plot(", ".join(shown if len(shown) <= 3 else [*shown[:2], "…"]))


def _draw_one(panel: Axes, item: Decisions, changing: Columns, fixed: Columns) -> None:
    """What sets entities apart would blur the rule, so it takes the most typical, and any just like it."""
    distances = np.where(item.is_free.any(axis=0), 0.0, np.inf)
    for column in fixed.values():
        distances += np.abs(column[0] - np.median(column[0])) / (column[0].std() or 1)
    entity, is_free = distances.argmin(), item.is_free
    for column in fixed.values():
        is_free = is_free & (column == column[0, entity])
    _draw_system(panel, replace(item, is_free=is_free), changing)
    if fixed:
        which = _values_of({name: column[0, entity] for name, column in fixed.items()})
        panel.set_title(f"the policy, for an entity with {which}", fontsize="medium")


def _draw_system(panel: Axes, item: Decisions, columns: Columns) -> None:
    points, taken = _points(item, columns)
    plot(panel, np.column_stack([*points.values()]), [*points], taken, for_a_plot(item.label))
