"""A serial chain of four stages with backlogs, in the setting of Alvo, Russo and Kanoria.

Their mean gap to the optimum, which Clark and Scarf's recursion gives, is reported to be under 0.35%.
"""

from dataclasses import dataclass

import torch

import pgtrain
from pgtrain.actions import Amount


@dataclass
class Chain(pgtrain.BatchEnv):
    lead_time: int = 1
    penalty: float = 4.0

    holding = torch.tensor([0.1, 0.2, 0.5])
    actions = {"order": Amount(0, 15), "ship": Amount(0, "upstream")}

    def __post_init__(self):
        lead_times = torch.tensor([2, 4, 3, self.lead_time])
        self.enters = 1.0 * (torch.arange(4) == lead_times[:, None] - 1)  # By stage and periods to go.
        self.start = {"upstream": torch.full((3,), 5.0), "shop": 5.0, "due": torch.zeros(4, 3)}

    def step(self, state, action):
        kept = state["upstream"] - action["ship"]
        left = state["shop"] - (5 + 2 * torch.randn_like(state["shop"])).relu()
        sent = torch.cat([action["order"][:, None], action["ship"]], 1)
        due = torch.nn.functional.pad(state["due"], (0, 1)) + sent[..., None] * self.enters
        after = {"upstream": kept + due[:, :3, 0], "shop": left + due[:, 3, 0], "due": due[..., 1:]}
        return after, -(kept @ self.holding + left.relu() + self.penalty * (-left).relu()), 1, False
