"""A softmax over linear functions of the features."""

from collections.abc import Sequence

import torch

from pgtrain.checks import one_of
from pgtrain.env import Spaces
from pgtrain.networks.stack import Stack


class Linear(Stack):
    """`init` is zeros, or random, which draws weights as `torch.nn.Linear` does."""

    stride = 1.0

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
        self.start_from(spaces.facts.get("first_logits", 0.0))
        if one_of("policy.init", init, ("zeros", "random")) == "random":
            bound = self.features.size**-0.5
            torch.nn.init.uniform_(self.layers[0], -bound, bound)
