"""mdpsolver on the matrices in a folder, where it writes its policy and the seconds of the solve.

The argument is JSON: `folder`, and the `settings` of the solve.
"""

import json
import sys
import time
from itertools import pairwise
from pathlib import Path

import mdpsolver
import numpy as np


def split(items, bounds):
    return [items[first:after] for first, after in pairwise(bounds.tolist())]


def solve(folder, settings):
    saved, solver = dict(np.load(Path(folder, "model.npz"))), mdpsolver.model()
    chances, columns = (
        split(split(saved[key].tolist(), saved["first_entry"]), saved["first_pair"])
        for key in ("chances", "columns")
    )
    rewards = split(saved["rewards"].tolist(), saved["first_pair"])
    solver.mdp(rewards=rewards, tranMatProbs=chances, tranMatColumns=columns)
    started = time.perf_counter()
    solver.solve(criterion="average", **settings)
    seconds = time.perf_counter() - started
    np.save(Path(folder, "actions.npy"), solver.getPolicy())
    Path(folder, "seconds.txt").write_text(str(seconds))


if __name__ == "__main__":
    solve(**json.loads(sys.argv[1]))
