"""A softmax over linear functions of the features."""

from collections.abc import Sequence

import torch

from pgtrain.core.checks import one_of
from pgtrain.policies.stack import Stack
from pgtrain.spaces import Spaces


class Linear(Stack):
    """Logits that are linear in the features. Its few parameters suit the traces and smoothed functionals.

    Args:
        init: "zeros", or "random", which draws weights as `torch.nn.Linear` does.
        features: "plain", "counts", "one_hot", "grid", "general" or "ratios". By default the model chooses.
        scale_inputs: whether features are standardised before training.
        labels: for the general features, [entry, lowest value, count] of each entry that is a category.
        spaces, floor: as for `Policy`.

    Example:
        >>> Linear(Spaces(observation_size=3, choices=2), features="counts").widths
        (6, 2)
    """

    parameter_scale = 1.0

    def __init__(
        self,
        spaces: Spaces,
        features: str | None = None,
        scale_inputs: bool = True,
        init: str = "zeros",
        floor: float = 0.0,
        labels: Sequence[Sequence[int]] | None = None,
    ) -> None:
        super().__init__(spaces, (), features, scale_inputs, floor, labels)
        self.double()
        self.start_from(spaces.hints.first_logits)
        if one_of("policy.init", init, ("zeros", "random")) == "random":
            bound = self.features.size**-0.5
            torch.nn.init.uniform_(self.layers[0], -bound, bound)
