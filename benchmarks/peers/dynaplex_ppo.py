"""DynaPlex's PPO on lost sales, with 32 × 32 networks.

It has no callback, so the actor, which a user may supply, calls the judge when a new rollout begins.
"""

import dynaplex
import numpy as np
import torch
from dynamics import LostSales as Dynamics
from dynaplex_model import LostSales, Scaled, inputs
from entrant import Candidate
from torch import nn

WINDOW = 128


class Actor(nn.Module):
    race = mdp = None

    def __init__(self, spec, choices):
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(self.mdp.lead, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, choices)
        )
        self.layers[-1].weight.data *= 0.01
        self.layers[-1].bias.data[:] = torch.tensor(Dynamics.first_logits[:choices])
        self.steps, self.was_learning = 0, False

    def forward(self, features):
        is_learning, amounts = torch.is_grad_enabled(), features["amounts"]
        if not is_learning:
            if not self.steps:
                self.race.start()
            elif self.was_learning:
                self.race.look(self.steps, self.act)
            self.steps += len(amounts)
        self.was_learning = is_learning
        return self.layers(amounts)

    def act(self, observations):
        features, feasible = inputs(self.mdp, observations)
        logits = self.layers(torch.from_numpy(features["amounts"])).numpy()
        return np.where(feasible, logits, -np.inf).argmax(-1)


def train(race):
    torch.set_num_threads(1)  # Its worker takes the other core, and spins while it waits.
    Actor.race, Actor.mdp = race, LostSales(lead=4, penalty=4.0, centre=5.0, scale=0.02)
    config = dynaplex.PPOConfig(
        num_envs=race.settings["num_envs"],
        lr=race.settings["learning_rate"],
        gamma=race.settings["gamma"],
        num_steps=WINDOW,
        minibatch_size=race.settings["num_envs"] * WINDOW // 4,
        update_epochs=2,
        critic_hidden=(32, 32),
        total_timesteps=10**10,
        anneal_lr=False,
        eval_interval=10**9,
        backend="engine",
        workers=1,
        seed=race.seed,
    )
    network = dynaplex.Net(f"{__name__}.Actor")
    dynaplex.PPO(Actor.mdp, features=Scaled, network=network, config=config, root=race.out).train()


if __name__ == "__main__":
    train(Candidate())
