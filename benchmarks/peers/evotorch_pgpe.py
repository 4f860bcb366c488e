"""EvoTorch's PGPE with a linear policy, on the size-50 grid. NumPy steps the whole population at once."""

import numpy as np
import torch
from dynamics import Grid
from entrant import Candidate
from evotorch import Problem
from evotorch.algorithms import PGPE

GRID = Grid()
FEATURES = GRID.features(np, np.indices((GRID.side, GRID.side)).transpose(1, 2, 0))


def actions_of(weights, states):
    """`weights` has shape (paths, 7, 4), with the biases last."""
    return ((FEATURES[states[:, 0], states[:, 1], None] @ weights[:, :6])[:, 0] + weights[:, 6]).argmax(-1)


def train(race):
    generator, steps = np.random.default_rng(race.seed), 0

    def returns(population):
        nonlocal steps
        weights = population.numpy().reshape(-1, 7, 4)
        states, running, total = np.zeros((len(weights), 2), int), np.ones(len(weights), bool), 0.0
        for age in range(GRID.cap):
            states, rewards, ended = GRID.step(
                np, states, actions_of(weights, states), generator.random(len(states))
            )
            total, steps = total + 0.99**age * rewards * running, steps + running.sum()
            if not (running := running & ~ended).any():
                break
        return torch.from_numpy(total).float()

    problem = Problem(
        "max", returns, solution_length=28, initial_bounds=(0, 0), vectorized=True, seed=race.seed
    )
    search = PGPE(problem, stdev_init=0.5, stdev_learning_rate=0.1, **race.settings)
    race.start()
    while True:
        search.step()
        centre = np.asarray(search.status["center"]).reshape(1, 7, 4)
        race.look(steps, lambda rows, centre=centre: actions_of(centre, rows.astype(int)))


if __name__ == "__main__":
    train(Candidate())
