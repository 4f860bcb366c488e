"""A multilayer perceptron."""

from collections.abc import Sequence
from typing import Any

from pgtrain.checks import each, whole
from pgtrain.env import Spaces
from pgtrain.networks.stack import Stack


class MLP(Stack):
    def __init__(
        self,
        spaces: Spaces,
        hidden: Sequence[int] = (32, 32),
        features: str | None = None,
        scale_inputs: bool = True,
        floor: float = 0.0,
        labels: Sequence[Sequence[int]] | None = None,
    ) -> None:
        widths = [hidden] if isinstance(hidden, int) else hidden
        widths = each(whole, "policy.hidden", widths, at_least=1, at_most=8192)
        super().__init__(spaces, widths, features, scale_inputs, floor, labels)
        self.start_from(spaces.facts.get("first_logits", 0.0))

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": list(self.widths[1:-1])}
