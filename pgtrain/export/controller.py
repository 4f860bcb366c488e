"""What an ONNX graph computes: `act`, as a module from a dict of tensors to a dict of tensors."""

import math

import torch
from torch import Tensor, nn

from pgtrain.actions.named import padded_heads
from pgtrain.core.checks import InputError
from pgtrain.policies.entities import EntityNetwork
from pgtrain.policies.memory import remembered
from pgtrain.policies.named import on_spaces
from pgtrain.policies.policy import Policy, torch_uniforms
from pgtrain.spaces import Spaces, layout

Tensors = dict[str, Tensor]


class Controller(nn.Module):
    """Its inputs and outputs go by their names in the graph. The first output is what export checks.

    A graph cannot raise an error. For a row that `act` would refuse, it gives NaN and an impossible action.
    """

    def __init__(self, policy: Policy) -> None:
        super().__init__()
        spaces, self.policy, self._taken = policy.spaces, policy, set[str]()
        self.parts = [self._free(name) for name in spaces.parts or ["obs"]]
        self.actions = {name: self._free(name) for name in spaces.actions or ["action"]}
        self.masks = {}
        if spaces.masked and spaces.actions:
            self.masks = {name: self._free(f"mask_{name}") for name in spaces.mask_places}
        elif spaces.masked and not layout.mask_columns(spaces.hints.observation_layout):
            self.masks = {"action": self._free("mask")}
        self.step = self._free("step") if policy.periods > 1 else None
        self.spread = self._free(
            "parameters" if spaces.actions else "deviation" if spaces.bounds else "probs"
        )
        self.memory = [self._free(name) for name in ("memory", "next_memory") if policy.memory_size]
        self.outputs = [self.spread, *self.actions.values(), *self.memory[1:]]
        self.defaults = {name: part.values for name, part in spaces.parts.items() if part.values is not None}
        self.is_resizable = _can_resize(policy)
        self.real = torch.from_numpy(spaces.real_choices)

    def _free(self, name: str) -> str:
        """No two values of a graph may share a name, even if one goes in and the other comes out."""
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def example(self, rows: int) -> Tensors:
        generator, spaces = torch.Generator().manual_seed(rows), self.policy.spaces
        mask = torch.rand(rows, *self.real.shape, generator=generator) < 0.7
        mask[..., 0] |= ~(mask & self.real).any(-1)
        observations = (torch.rand(rows, spaces.observation_size, generator=generator) ** 4 * 12).floor()
        for column, lowest, count in spaces.hints.categories or ():
            observations[:, column] = lowest + torch.randint(count, (rows,), generator=generator)
        given = (
            {}
            if spaces.parts
            else {"obs": observations.double() if self.policy.needs_doubles else observations}
        )
        for name, values in spaces.parts.split(observations).items():
            part = spaces.parts[name]
            values = values[0] if part.is_fixed else values
            given[name] = torch.tensor(self.defaults.get(name, values.numpy()).astype(part.dtype))
        for action, name in self.masks.items():
            given[name] = (
                mask.flatten(1)[:, spaces.mask_places[action]] if spaces.actions else mask.squeeze(1)
            )
        for name in self.memory[:1]:
            given[name] = torch.rand(rows, self.policy.memory_size, generator=generator)
        return given | ({self.step: torch.ones(1, dtype=torch.int64)} if self.step else {})

    def free_axes(self) -> dict[str, list[str]]:
        """For each input, the names of its first axes, whose lengths the caller chooses."""
        spaces, entities = self.policy.spaces, ["entities"] * self.is_resizable
        axes = {name: ["batch"] for name in (*self.parts, *self.masks.values(), *self.memory[:1])}
        for name, part in spaces.parts.items():
            if part.each:
                axes[name] = entities if part.is_fixed else ["batch", *entities]
        for action, name in self.masks.items():
            if spaces.actions and spaces.actions[action].each:
                axes[name] = ["batch", *entities]
        return axes | ({self.step: []} if self.step else {})

    def forward(self, given: Tensors) -> Tensors:
        policy = self._resized(given)
        batch = next((given[name].shape[0] for name, axes in self.free_axes().items() if "batch" in axes), 1)
        exact = _joined(policy.spaces, given, batch) if policy.spaces.parts else policy.tensor(given["obs"])
        observations = policy.tensor(exact)
        mask = self._mask(policy, given, observations)
        logits = policy(observations, *(given[name] for name in (self.step, *self.memory[:1]) if name))
        distribution = policy.distribution(logits, mask)
        uniforms = None if policy.greedy else torch_uniforms(observations)
        action = policy.action_from(distribution, uniforms, exact, mask)
        spread = logits if policy.spaces.is_mixed else distribution.spread()
        is_lost = action.float().isnan().any(-1) | spread.float().isnan().flatten(1).any(-1)
        is_valid = _can_act(policy, observations, mask) & ~is_lost
        outputs = {self.spread: _where_valid(is_valid, spread, torch.float32, math.nan)}
        for name, values in _typed(policy.spaces, action, is_valid).items():
            outputs[self.actions[name]] = values
        if self.memory:
            after = remembered(policy, given[self.memory[0]], observations, action)
            outputs[self.memory[1]] = _where_valid(is_valid, after, torch.float32, math.nan)
        return outputs

    def _resized(self, given: Tensors) -> Policy:
        """The policy for as many entities as are given. While it is exported, that number is a symbol."""
        if not self.is_resizable:
            return self.policy
        spaces = self.policy.spaces
        name, part = next((name, part) for name, part in spaces.parts.items() if part.each)
        return on_spaces(self.policy, spaces.resized(given[name].shape[-len(part.shape)]))

    def _mask(self, policy: Policy, given: Tensors, observations: Tensor) -> Tensor:
        """By (batch, heads, choices)."""
        spaces, batch, pieces = policy.spaces, observations.shape[0], []
        for name, item in spaces.actions.layout.items():
            allowed = observations.new_ones(batch, spaces.actions[name].size, item["choices"])
            if name in self.masks and item["kind"] == "Pick":
                allowed = torch.stack([allowed[..., 0], given[self.masks[name]].to(allowed)], dim=-1)
            elif name in self.masks:
                allowed = given[self.masks[name]].to(allowed).reshape(allowed.shape)
            pieces.append(allowed)
        if pieces:
            return padded_heads(pieces, spaces.choices) > 0
        real = self.real.expand(batch, -1, -1)
        if self.masks:
            return real & given[self.masks["action"]].reshape(real.shape)
        return real if (within := policy.mask_within(observations)) is None else within


def _can_resize(policy: Policy) -> bool:
    """A module of the user's own may depend on the number of entities in ways that a graph would not keep."""
    try:
        policy.spaces.resized(2)
    except InputError:
        return False
    return policy.shares_weights and isinstance(policy.core(), EntityNetwork) and policy.spaces.entities > 1


def _joined(spaces: Spaces, given: Tensors, batch: int) -> Tensor:
    """The parts end to end, in doubles, since bounds are among them."""
    columns = [
        given[name].double().expand(batch, *part.shape).reshape(batch, part.size)
        for name, part in spaces.parts.items()
    ]
    return torch.cat(columns, dim=1)


def _can_act(policy: Policy, observations: Tensor, mask: Tensor) -> Tensor:
    # A sum is NaN if any term is, and infinity times zero is NaN.
    is_valid = ~(observations * 0).sum(-1).isnan() & mask.any(-1).all(-1)
    for column, lowest, count in policy.spaces.hints.categories or ():
        is_valid &= (observations[:, column] >= lowest) & (observations[:, column] < lowest + count)
    return is_valid & policy.can_decide(observations, mask)


def _typed(spaces: Spaces, action: Tensor, is_valid: Tensor) -> Tensors:
    """Each action in its own shape and type."""
    if spaces.actions:
        types = {name: getattr(torch, part.dtype) for name, part in spaces.actions.items()}
        return {
            name: _where_valid(is_valid, values, types[name], _no_action(types[name]))
            for name, values in spaces.actions.split(action).items()
        }
    form = spaces.hints.action_layout or {"shape": [spaces.heads] if spaces.heads > 1 else []}
    kind = form.get("type", "float32" if spaces.bounds else "int64")
    dtype = torch.uint8 if kind == "bool" else getattr(torch, kind)
    action = action.round() if form.get("whole") else action + torch.tensor(form.get("start", 0))
    action = _where_valid(is_valid, action, dtype, _no_action(dtype, min(form.get("start", [0]))))
    return {"action": action.reshape(-1, *form["shape"])}


def _where_valid(is_valid: Tensor, values: Tensor, dtype: torch.dtype, otherwise: float) -> Tensor:
    wide = values.double() if dtype.is_floating_point else values.long()
    rows = is_valid.reshape(-1, *[1] * (values.ndim - 1))
    return torch.where(rows, wide, wide.new_tensor(otherwise)).to(dtype)


def _no_action(dtype: torch.dtype, lowest: int = 0) -> float:
    """NaN, every entity picked, or a whole number far from any action. Unlike −1, that is no index either."""
    if dtype.is_floating_point:
        return math.nan
    if dtype == torch.bool:
        return 1
    limits = torch.iinfo(dtype)
    return limits.min if limits.min < lowest else limits.max
