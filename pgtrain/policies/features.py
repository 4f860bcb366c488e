"""Feature maps and input scaling. They live inside the policy, so that a checkpoint is complete."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError, each, flag, one_of, whole
from pgtrain.env import Array, scratch
from pgtrain.policies import dense
from pgtrain.spaces import Spaces

KINDS = ("plain", "counts", "grid", "one_hot", "general", "ratios")
FEATURES_AN_ENTRY = {"general": 2, "ratios": 3}
MOST_CATEGORIES = 1000
MOST_TO_WHITEN = 24
RIDGE = 0.02
MOST_TO_CALIBRATE = 2**21


def thinned(observations: Tensor, width: int) -> Tensor:
    """All rows, or a fixed random sample of them if their features would fill memory."""
    rows = MOST_TO_CALIBRATE // max(width, 1)
    if len(observations) <= rows or width <= 2 * MOST_TO_WHITEN:
        return observations
    return observations[torch.randperm(len(observations), generator=torch.Generator().manual_seed(0))[:rows]]


class Features(nn.Module):
    """A fixed map of the observation, then a shift and a scale for each feature.

    Up to 24 features are also decorrelated: a policy finds the bend between x and x² far sooner.

    plain   the observation
    counts  x and √x, for queue lengths and stock
    grid    row, row², column, column², (row + column) mod 2 and size · row + column
    one_hot the observation, with a 0 or 1 for each value of a category, such as a state's number
    general each entry's standard score z; 3z / (1 + 2|z|), which resolves typical values however far others
            lie; and a 0 or 1 for each value of the `labels`, given as [entry, lowest value, count]
    ratios  those, and 2(r − 1) / (r + ½), which is near log r, where r is an entry's size over its usual size
    """

    sources: Tensor
    levels: Tensor
    shift: Tensor
    scale: Tensor
    mix: Tensor
    folded: Tensor
    """Shift, scale and mix as one layer, for compiled code."""

    def __init__(
        self, spaces: Spaces, kind: str | None, scaled: bool, labels: Sequence[Sequence[int]] | None = None
    ) -> None:
        super().__init__()
        self.kind = one_of("policy.features", kind or spaces.hints.features or "plain", KINDS)
        self.scaled = flag("policy.scale_inputs", scaled)
        self.grid_size = spaces.hints.grid_size or 0
        if self.kind == "grid" and not self.grid_size:
            raise InputError("policy.features=grid needs env=gridworld: choose plain, counts or one_hot.")
        self.labels = _checked_labels(labels or [], spaces.observation_size)
        self.is_general = self.kind in FEATURES_AN_ENTRY
        if self.labels and not self.is_general:
            raise InputError("policy.labels belongs to the general features: add policy.features=general.")
        sources, levels = _indicators(_categories(spaces) if self.kind == "one_hot" else self.labels)
        self.register_buffer("sources", torch.tensor(sources, dtype=torch.int64), persistent=False)
        self.register_buffer("levels", torch.tensor(levels), persistent=False)
        to_scale = self.expand(torch.zeros(1, spaces.observation_size)).shape[-1]
        self.size = FEATURES_AN_ENTRY[self.kind] * to_scale + len(levels) if self.is_general else to_scale
        self.register_buffer("shift", torch.zeros(to_scale))
        self.register_buffer("scale", torch.ones(to_scale))
        self.whitened = self.scaled and self.size <= MOST_TO_WHITEN and not self.is_general
        self.register_buffer("mix", torch.eye(self.size if self.whitened else 0))
        self.register_buffer("folded", torch.eye(len(self.mix) + 1, len(self.mix)), persistent=False)
        self.register_load_state_dict_post_hook(_fold)  # type: ignore[no-untyped-call]

    def expand(self, x: Tensor) -> Tensor:
        if self.kind == "counts":
            return torch.cat([x, x.abs().sqrt()], dim=-1)
        if self.kind == "one_hot":
            values = x[..., self.sources]
            return torch.where(self.levels.isnan(), values, (values == self.levels).to(x.dtype))
        if self.kind == "grid":
            row, column = x.unbind(-1)
            terms = [row, row**2, column, column**2, (row + column) % 2, self.grid_size * row + column]
            return torch.stack(terms, dim=-1)
        return x

    def forward(self, observations: Tensor) -> Tensor:
        scaled = (self.expand(observations.to(self.scale.dtype)) - self.shift) * self.scale
        if self.is_general:
            features = [scaled, scaled / (scaled.abs() * (2 / 3) + 1 / 3)]
            if self.kind == "ratios":
                usual = self.shift * self.scale
                ratios = (scaled + usual).abs() / usual.abs().clamp(min=1)
                features.append(2 * (ratios - 1) / (ratios + 0.5))
            if self.labels:
                features.append((observations[..., self.sources] == self.levels).to(scaled.dtype))
            return torch.cat(features, dim=-1)
        return scaled @ self.mix if self.whitened else scaled

    def calibrate(self, observations: Tensor) -> None:
        """Give each feature mean 0 and deviation 1. One that hardly varies is not blown up."""
        if not self.scaled:
            return
        features = self.expand(thinned(observations, len(self.shift)).double())
        spread = torch.maximum(features.std(0, correction=0), (features.amax(0) - features.amin(0)) / 6)
        scale = 1 / spread.where(spread > 1e-9, 1.0)
        self.shift.copy_(features.mean(0))
        self.scale.copy_(scale)
        if self.whitened:
            standard = (features - features.mean(0)) * scale
            variances, axes = torch.linalg.eigh(standard.T @ standard / len(standard))
            self.mix.copy_(axes * (variances + RIDGE).rsqrt() @ axes.T)
        _fold(self)


def _fold(features: Features, *_: object) -> None:
    if features.whitened:
        mix = features.scale[:, None] * features.mix
        features.folded.copy_(torch.vstack([mix, -features.shift @ mix]))


def _categories(spaces: Spaces) -> list[Sequence[Any]]:
    """A row for every entry. One that is no category has the level NaN, which passes it on as it is."""
    listed = {row[0]: row for row in spaces.hints.categories or () if row[2] <= MOST_CATEGORIES}
    return [listed.get(entry, (entry, math.nan, 1)) for entry in range(spaces.observation_size)]


def _checked_labels(labels: Sequence[Sequence[int]], size: int) -> list[list[int]]:
    rows = each(lambda key, row: each(whole, key, row, at_least=-(2**24)), "policy.labels", labels)
    for row in rows:
        if len(row) != 3 or not (0 <= row[0] < size and 0 < row[2] <= MOST_CATEGORIES):
            raise InputError(
                f"policy.labels holds {row}: give [entry, lowest value, count], "
                f"with an entry from 0 to {size - 1} and a count of at most {MOST_CATEGORIES}."
            )
    return rows


def _indicators(labels: Sequence[Sequence[Any]]) -> tuple[list[int], list[float]]:
    """Each feature's entry of the observation, and the value that it looks for there."""
    pairs = [(entry, float(lowest + value)) for entry, lowest, count in labels for value in range(count)]
    return [entry for entry, _ in pairs], [level for _, level in pairs]


class CompiledFeatures:
    """`put` each row's observation, then `finish`."""

    def __init__(self, features: Features, rows: int) -> None:
        self.grid_size, self.whitened = features.grid_size, features.whitened
        self.is_grid, self.is_general = features.kind == "grid", features.is_general
        self.has_ratios = features.kind == "ratios"
        self.sources, self.levels = features.sources.numpy(), features.levels.numpy()
        self.shift, self.scale = features.shift.numpy(), features.scale.numpy()
        self.expanded = scratch((rows, features.size), self.shift.dtype)
        self.matrix = features.folded.numpy()

    def put(self, place: int, x: Array, inputs: Array) -> None:
        # The kind is known at compile time, which removes the code of the others.
        out = self.expanded[place] if self.whitened else inputs[place]
        if self.is_general:
            for index in range(len(x)):
                score = (x[index] - self.shift[index]) * self.scale[index]
                out[index], out[len(x) + index] = score, 3 * score / (1 + 2 * abs(score))
                if self.has_ratios:
                    usual = self.shift[index] * self.scale[index]
                    ratio = abs(score + usual) / max(abs(usual), 1.0)
                    out[2 * len(x) + index] = 2 * (ratio - 1) / (ratio + 0.5)
            for index in range(len(self.sources)):
                out[len(out) - len(self.sources) + index] = x[self.sources[index]] == self.levels[index]
        elif self.is_grid:
            row, column = x[0], x[1]
            out[0], out[1], out[2], out[3] = row, row * row, column, column * column
            out[4], out[5] = (int(row) + int(column)) & 1, self.grid_size * row + column
        elif len(self.sources):
            for index in range(len(out)):
                value, level = x[self.sources[index]], self.levels[index]
                out[index] = value if math.isnan(level) else 1.0 * (value == level)
        else:
            for index in range(len(x)):
                out[index] = x[index]
                if len(self.shift) > len(x):
                    out[len(x) + index] = math.sqrt(abs(out[index]))
        for index in range(0 if self.whitened or self.is_general else len(out)):
            out[index] = (out[index] - self.shift[index]) * self.scale[index]

    def finish(self, inputs: Array) -> None:
        if self.whitened:
            dense.affine(self.expanded, self.matrix, inputs)
