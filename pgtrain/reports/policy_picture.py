"""Picture any policy over the states that it visits, along the two entries that decide its action most."""

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pgtrain.env import Array
from pgtrain.inputs.names import for_a_plot
from pgtrain.policy import Policy
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.mdp import MDP
from pgtrain.simulation.paths import Paths
from pgtrain.simulation.rollout import Rollout
from pgtrain.simulation.streams import Purpose

MOST_BINS, COARSE_BINS = 50, 12
MOST_ENTRIES = 40
MOST_HEADS = 3


def visits(mdp: MDP, policy: Policy, greedy: bool) -> tuple[Array, Array]:
    """The observations at which the policy had a choice, and the actions that it took."""
    steps, count = mdp.by_cost((400, 128), (100, 8))
    steps = mdp.afford(steps, 32)
    batch = Batch(mdp, steps, count, float_type(policy))
    with torch.random.fork_rng(devices=[]):
        Rollout(mdp, policy, Paths(mdp, count, 0, Purpose.PROBING), batch, greedy).run(steps)
    rows = batch.has_choice[:-1] & np.isfinite(batch.observations[:-1]).all(axis=-1)
    if not mdp.episodic and rows[steps // 8 :].any():  # The way in from the start is no part of the long run.
        rows[: steps // 8] = False
    actions = batch.actions[:-1][rows]
    if mdp.spaces.bounds:
        actions = actions.clip(*np.transpose(mdp.spaces.bounds))
    return batch.observations[:-1][rows].astype(float), actions


def _binned(values: Array, most: int) -> tuple[Array, Array]:
    """Each value's bin, and the edges. Whole numbers get a bin each, where there are few enough."""
    low, high = values.min(), values.max()
    if (values == values.round()).all() and high - low < 1e9:
        width = np.ceil((high - low + 1) / most)
        edges = np.arange(low - 0.5, high + width, width)
    else:
        edges = np.linspace(low, max(high, low + 1e-6 * (1 + abs(low))), most + 1)
    return np.clip(np.searchsorted(edges, values, "right") - 1, 0, len(edges) - 2), edges


def _explained(cells: Array, actions: Array) -> float:
    counts = np.bincount(cells)
    return float((np.bincount(cells, actions - actions.mean()) ** 2 / np.maximum(counts, 1)).sum())


def telling_entries(observations: Array, actions: Array) -> list[int]:
    """The entry that explains most of the actions' variance, and the one that adds most to it."""
    varying = np.flatnonzero(np.ptp(observations, axis=0))[:MOST_ENTRIES].tolist() or [0]
    bins = {entry: _binned(observations[:, entry], COARSE_BINS)[0] for entry in varying}
    first = max(varying, key=lambda entry: _explained(bins[entry], actions))
    others = [entry for entry in varying if entry != first]
    second = sorted(
        others, key=lambda entry: -_explained(bins[first] * 2 * COARSE_BINS + bins[entry], actions)
    )
    return sorted([first, *second[:1]])


def draw(panel: Axes, mdp: MDP, observations: Array, actions: Array, head: int) -> None:
    taken, word = actions[:, head].astype(float), "state" if mdp.observes_state else "observation"
    label = f"action[{head}]" if mdp.spaces.heads > 1 else "action"
    entries = telling_entries(observations, taken)
    names = [for_a_plot(name) for name in mdp.observation_names]
    names = names or [f"{word}[{entry}]" for entry in range(observations.shape[1])]
    is_named = mdp.env.action_names is not None and mdp.spaces.choices <= COARSE_BINS
    actions_named = [for_a_plot(str(name)) for name in mdp.env.action_names] if is_named else []
    panel.set_xlabel(names[entries[0]])
    panel.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=3))
    panel.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=2))
    if len(entries) == 1:
        bins, edges = _binned(observations[:, entries[0]], 4 * MOST_BINS)
        counts: Array = np.bincount(bins)
        seen = np.flatnonzero(counts)
        means, areas = np.bincount(bins, taken)[seen] / counts[seen], 6 + 70 * counts[seen] / counts.max()
        panel.scatter((edges[seen] + edges[seen + 1]) / 2, means, areas)
        panel.set(ylabel=f"mean {label}", title="larger dots are visited more")
        if actions_named:
            panel.set_yticks(range(len(actions_named)), labels=actions_named)
    else:
        (across, x_edges), (up, y_edges) = (_binned(observations[:, entry], MOST_BINS) for entry in entries)
        sums, counts = np.zeros((2, len(y_edges) - 1, len(x_edges) - 1))
        np.add.at(sums, (up, across), taken)
        np.add.at(counts, (up, across), 1)
        mesh = panel.pcolormesh(
            x_edges, y_edges, np.ma.masked_where(counts == 0, sums / np.maximum(counts, 1))
        )
        bar = panel.figure.colorbar(mesh, ax=panel, label=f"mean {label}")
        if actions_named:
            mesh.set_clim(0, mdp.spaces.choices - 1)
            bar.set_ticks(range(mdp.spaces.choices), labels=actions_named)
        panel.set(ylabel=names[entries[1]], title="blank where it does not go")
    panel.set_title(f"the policy ({panel.get_title()})", fontsize="medium")
