"""DynaPlex's Deep Controlled Learning on lost sales, from a base-stock policy. An update is a generation.

It reports no count of simulated steps, and it compiles inside each generation, so that counts as training.
"""

from itertools import count

import dynaplex
import torch  # noqa: F401  DynaPlex imports it late, where it would count as training.
from dynaplex_model import LostSales, Scaled, base_stock, inputs
from entrant import Candidate


def train(race):
    mdp, workers = LostSales(lead=4, penalty=4.0), race.settings.pop("workers")
    learner = dynaplex.DCL(
        mdp,
        base_stock(mdp),
        features=Scaled,
        network=dynaplex.MLP(hidden=[32, 32]),
        train={"lr": 0.01, "batch_size": 256, "epochs": 100},
        machine=None,
        gen0=dynaplex.Shape(workers=workers),
        checks=False,
        seed=race.seed,
        root=race.out,
        verbose=False,
        **race.settings,
    )
    race.start()
    for generations in count(1):
        agent = learner.run(generations=generations)[-1]
        race.look(0, lambda observations, agent=agent: agent.act(*inputs(mdp, observations)))


if __name__ == "__main__":
    train(Candidate())
