"""Train a torch module of your own, and load it again."""

import torch
from pgtrain.envs.admission import Admission

import pgtrain
from pgtrain.estimators import Truncated


class Net(torch.nn.Module):
    """From (batch, 6) observations to (batch, 2) logits."""

    def __init__(self, width=16):
        super().__init__()
        self.hidden, self.out = torch.nn.Linear(6, width), torch.nn.Linear(width, 2)

    def forward(self, observations):
        return self.out(self.hidden(observations / 3).tanh())


if __name__ == "__main__":
    result = pgtrain.train(Admission(), Net(), Truncated(optimizer="adam"), steps=2e5, out="runs/own_module")
    print("revenue", result.summary["objective"])

    policy = pgtrain.load_policy("runs/own_module", module=Net())  # A checkpoint never imports your class.
    print("action", int(policy.act([0, 1, 1, 0, 0, 1], mask=[True, True])))
