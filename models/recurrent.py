"""A policy with a memory, for a system whose state cannot all be seen.

    outputs = network(observation, memory),    next memory = GRU(memory, observation, action)

With entities, each has a memory of its own, and all share the weights.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn

from pgtrain.core.checks import whole
from pgtrain.policies.features import Features
from pgtrain.policies.memory import Remembering
from pgtrain.spaces import Spaces

from .mlp import MLP
from .shared import Shared

MEMORY = "(memory)"
"""Its name among the network's parts."""


class Recurrent(Remembering):
    """A network that also sees a memory of earlier observations and actions. It acts through `Agent`.

    Args:
        hidden: the widths of the network's layers.
        memory: the numbers that it remembers or, with entities, that each of those does.
        spaces, floor: as for `Policy`.

    Example:
        >>> import pgtrain
        >>> agent = pgtrain.Agent(Recurrent(Spaces(observation_size=1, choices=2)), greedy=True)
        >>> agent.decide([0.5]), agent.decide([0.5])
        (0, 0)
    """

    def __init__(
        self, spaces: Spaces, hidden: Sequence[int] = (32, 32), memory: int = 16, floor: float = 0.0
    ) -> None:
        super().__init__(spaces, floor)
        self.width = whole("policy.memory", memory, at_least=1, at_most=1024)
        self.network = Shared(self.inputs, hidden) if spaces.entities else MLP(self.inputs, hidden, "general")
        self.shares_weights = self.network.shares_weights
        self._entities = spaces.entities
        """As in training. A choice among so many, if that is over three, is taken to be of an entity."""
        seen = self._by_entity(torch.zeros(1, spaces.observation_size)).shape[-1]
        self.features = Features(Spaces(seen, 1), "general", True)
        self.cell = nn.GRUCell(2 * seen + self._encoded(torch.zeros(1, spaces.heads)).shape[-1], self.width)
        self.forecast = nn.Linear(self.width, seen)
        with torch.no_grad():  # Its units begin with memories of 2 to 30 steps (Tallec and Ollivier, 2018).
            self.cell.bias_hh[self.width : 2 * self.width] = torch.linspace(0, 3.4, self.width)

    @property
    def memory_size(self) -> int:
        return self.width * max(self.spaces.entities, 1)

    @property
    def inputs(self) -> Spaces:
        spaces, entities = self.spaces, self.spaces.entities
        part = {"shape": [entities, self.width], "type": "float64", "each": True}
        parts = spaces.parts.layout | {MEMORY: part} if entities else None
        size = spaces.observation_size + self.memory_size
        return replace(spaces, observation_size=size, hints=replace(spaces.hints, named_parts=parts))

    def as_inputs(self, observations: Tensor) -> Tensor:
        generator = torch.Generator().manual_seed(0)
        memory = 2 * torch.rand(len(observations), self.memory_size, generator=generator) - 1
        return torch.cat([observations, memory.to(observations)], dim=1)

    def forward(self, observations: Tensor, memory: Tensor | None = None) -> Tensor:
        """With no memory, it is as at the start of an episode."""
        if memory is None:
            memory = observations.new_zeros(observations.shape[0], self.memory_size)
        outputs: Tensor = self.network(torch.cat([observations, memory], dim=1))
        return outputs

    def experience(self, observations: Tensor, actions: Tensor) -> Tensor:
        seen = self.features(self._by_entity(observations))
        return torch.cat([seen, self._encoded(actions.to(seen))], dim=-1)

    def remember(self, memory: Tensor, experience: Tensor) -> Tensor:
        after: Tensor = self.cell(experience.flatten(0, 1), memory.reshape(-1, self.width))
        return after.reshape(-1, self.memory_size)

    def forecast_error(self, memory: Tensor, observations: Tensor) -> Tensor:
        scores = self.features(self._by_entity(observations))[..., : self.forecast.out_features]
        errors: Tensor = self.forecast(memory.reshape(len(memory), -1, self.width)) - scores.clamp(-4, 4)
        return errors.square().mean(-1).sum(-1)

    def _by_entity(self, observations: Tensor) -> Tensor:
        """By (batch, entity, entry): its own parts and the system's. With no entities there is one row."""
        if not (entities := self.spaces.entities):
            return observations[:, None]
        batch, parts = observations.shape[0], self.spaces.parts
        pieces = [
            values.reshape(batch, entities if parts[name].each else 1, -1).expand(-1, entities, -1)
            for name, values in parts.split(observations).items()
        ]
        return torch.cat(pieces, dim=-1)

    def _encoded(self, actions: Tensor) -> Tensor:
        """By (batch, entity, entry): each head's size, and a 0 or 1 for each of its choices."""
        spaces, rows, pieces = self.spaces, max(self.spaces.entities, 1), []
        named = [
            (part.span, part.each, spaces.actions.layout[name]["choices"])
            for name, part in spaces.actions.items()
        ]
        for span, is_each, choices in named or [(slice(None), False, spaces.choices)]:
            values = actions[:, span, None]
            code = values.sign() * values.abs().log1p()
            code = torch.cat([code, (values == torch.arange(choices, device=values.device)).to(code)], dim=-1)
            if not is_each and choices == self._entities > 3:
                code = code[..., 1:].mT
            elif not is_each:
                code = code.flatten(1)[:, None].expand(-1, rows, -1)
            pieces.append(code)
        return torch.cat(pieces, dim=-1)

    def calibrate(self, observations: Tensor) -> None:
        self.features.calibrate(self._by_entity(observations).flatten(0, 1))
        self.network.calibrate(self.as_inputs(observations))

    def recalibrate(self, observations: Tensor) -> None:
        self.network.recalibrate(self.as_inputs(observations))

    def soften(self, share: float) -> None:
        self.network.soften(share)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": self.network.options()["hidden"], "memory": self.width}
