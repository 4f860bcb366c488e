"""A multilayer perceptron."""

from collections.abc import Sequence
from typing import Any

from pgtrain.core.checks import each, whole
from pgtrain.policies.stack import Stack
from pgtrain.spaces import Spaces


class MLP(Stack):
    """A network of ReLU layers on the features of the observation. It suits any model.

    Args:
        hidden: the widths of its layers.
        features: "plain", "counts", "one_hot", "grid", "general" or "ratios". By default the model chooses.
        scale_inputs: whether features are standardised before training.
        labels: for the general features, [entry, lowest value, count] of each entry that is a category.
        spaces, floor: as for `Policy`.

    Example:
        >>> MLP(Spaces(observation_size=3, choices=2), hidden=[64, 64]).widths
        (3, 64, 64, 2)
    """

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
        self.start_from(spaces.hints.first_logits)

    def options(self) -> dict[str, Any]:
        return {**super().options(), "hidden": list(self.widths[1:-1])}
