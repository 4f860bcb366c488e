"""Picture any policy over the states that it visits, along the two entries that decide its action most."""

from collections.abc import Sequence

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pgtrain.core.names import for_a_plot
from pgtrain.env import Array
from pgtrain.policies.policy import Policy
from pgtrain.rollout.rollout import torch_rollout
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.streams import Purpose

MOST_BINS, COARSE_BINS = 50, 12
MOST_ENTRIES = 40
MOST_HEADS, MOST_STEPS = 3, 400


def played(
    mdp: MDP, policy: Policy, greedy: bool, most_steps: int = MOST_STEPS
) -> tuple[Array, Array, Array, Array]:
    """The observations, masks, draws and actions of a short run, wherever there was a choice."""
    steps, count = mdp.by_cost((MOST_STEPS, 128), (100, 8))
    steps = mdp.afford(min(steps, most_steps), 32)
    with torch.random.fork_rng(devices=[]):
        simulator = simulator_of(mdp, mdp.thinned(count), 0, Purpose.PROBING)
        trajectory = torch_rollout(policy, simulator, steps, greedy).run(steps)
    rows = trajectory.has_choice[:-1] & np.isfinite(trajectory.observations[:-1]).all(axis=-1)
    if not mdp.objective.episodic and rows[steps // 8 :].any():
        rows[: steps // 8] = False  # The way in from the start is no part of the long run.
    drawn, observations, masks = (
        item[:-1][rows] for item in (trajectory.actions, trajectory.observations, trajectory.masks)
    )
    tensors = map(torch.from_numpy, (drawn, observations, masks))
    return observations, masks, drawn, mdp.action_kind.fit(*tensors).numpy() if len(drawn) else drawn


def visits(mdp: MDP, policy: Policy, greedy: bool) -> dict[int, tuple[Array, Array]]:
    """For each of the first heads to have a choice: the observations at which it had one, and the actions."""
    observations, masks, _, actions = played(mdp, policy, greedy)
    is_free = np.ones(actions.shape, bool) if mdp.continuous else masks.sum(axis=-1) > 1
    heads = np.flatnonzero(is_free.any(axis=0))[:MOST_HEADS].tolist()
    return {head: (observations[is_free[:, head]], actions[is_free[:, head]]) for head in heads}


def binned(values: Array, most: int) -> tuple[Array, Array]:
    """Each value's bin, and the edges. Whole numbers get a bin each, where there are few enough."""
    low, high = float(values.min()), float(values.max())
    if (values == values.round()).all() and high - low < 1e9:
        width = np.ceil((high - low + 1) / most)
        edges = np.arange(low - 0.5, high + width, width)
    else:
        edges = np.linspace(low, max(high, low + 1e-6 * (1 + abs(low))), most + 1)
    return np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(edges) - 2), edges


def explained(cells: Array, actions: Array) -> float:
    counts = np.bincount(cells)
    return float((np.bincount(cells, actions - actions.mean()) ** 2 / np.maximum(counts, 1)).sum())


def telling_entries(observations: Array, actions: Array) -> list[int]:
    """The entry that explains most of the actions' variance, and the one that adds most to it."""
    varying = np.flatnonzero(np.ptp(observations, axis=0))[:MOST_ENTRIES].tolist() or [0]
    bins = {entry: binned(observations[:, entry], COARSE_BINS)[0] for entry in varying}
    first = max(varying, key=lambda entry: explained(bins[entry], actions))
    others = [entry for entry in varying if entry != first]
    second = sorted(
        others, key=lambda entry: -explained(bins[first] * 2 * COARSE_BINS + bins[entry], actions)
    )
    return sorted([first, *second[:1]])


def _typical(cells: Array, taken: Array, count: int, by_vote: bool) -> Array:
    """Each cell's mean action or its commonest, and NaN where the policy does not go."""
    visited = np.bincount(cells, minlength=count)
    if by_vote:
        votes = [np.bincount(cells, taken == choice, count) for choice in range(int(taken.max()) + 1)]
        return np.where(visited > 0, np.argmax(votes, axis=0), np.nan)
    return np.where(visited > 0, np.bincount(cells, taken, count) / np.maximum(visited, 1), np.nan)


def _wording(mdp: MDP, head: int) -> tuple[str, list[str]]:
    """What to call this head's action, and its choices if they have names."""
    spaces, given = mdp.spaces, mdp.env.action_names
    names = [] if given is None else [for_a_plot(str(name)) for name in given]
    plain = f"action[{head}]" if spaces.heads > 1 else "action"
    if spaces.actions:
        return for_a_plot(spaces.actions.entry_names()[head]), []
    if spaces.bounds:
        return names[head] if len(names) == spaces.heads else plain, []
    return plain, names if spaces.choices <= COARSE_BINS else []


def draw(panel: Axes, mdp: MDP, observations: Array, actions: Array, head: int) -> None:
    word, (label, choices) = "state" if mdp.observes_state else "observation", _wording(mdp, head)
    names = mdp.observation_names or [f"{word}[{entry}]" for entry in range(observations.shape[1])]
    label = f"{'commonest' if len(choices) > 2 else 'mean'} {label}"
    plot(panel, observations, names, actions[:, head].astype(float), label, choices)


def plot(
    panel: Axes,
    observations: Array,
    names: Sequence[str],
    taken: Array,
    label: str,
    choices: Sequence[str] = (),
) -> None:
    """What was taken, against the one or two of these named columns that tell most."""
    entries, names = telling_entries(observations, taken), [*map(for_a_plot, names)]
    by_vote = len(choices) > 2  # A mean of named choices could be one that is never taken.
    panel.set_xlabel(names[entries[0]])
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=3))
    panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=2))
    if len(entries) == 1:
        bins, edges = binned(observations[:, entries[0]], 4 * MOST_BINS)
        counts: Array = np.bincount(bins)
        seen, typical = np.flatnonzero(counts), _typical(bins, taken, len(counts), by_vote)
        panel.scatter(
            (edges[seen] + edges[seen + 1]) / 2, typical[seen], 6 + 70 * counts[seen] / counts.max()
        )
        panel.set(ylabel=label, title="larger dots are visited more")
        if choices:
            panel.set_yticks(range(len(choices)), labels=choices)
    else:
        (across, x_edges), (up, y_edges) = (binned(observations[:, entry], MOST_BINS) for entry in entries)
        rows, columns = len(y_edges) - 1, len(x_edges) - 1
        typical = _typical(up * columns + across, taken, rows * columns, by_vote)
        mesh = panel.pcolormesh(x_edges, y_edges, typical.reshape(rows, columns))
        bar = panel.figure.colorbar(mesh, ax=panel, label=label)
        if choices:
            mesh.set_clim(0, len(choices) - 1)
            bar.set_ticks(range(len(choices)), labels=choices)
        panel.set(ylabel=names[entries[1]], title="blank where it does not go")
    panel.set_title(f"the policy ({panel.get_title()})", fontsize="medium")
