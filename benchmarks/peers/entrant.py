"""One side of a race, in a process of its own. The clock stops while the judge scores its policy.

The argument is JSON: `model`, `seed`, `settings` and `folder`. A line goes out for each look at the policy,
and a line comes back that says whether to go on.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np

LOOKS_APART = 1.2
"""The ratio of the training times at two successive looks."""


class Finished(Exception):
    pass


class Entrant:
    """Make it once the imports are done."""

    def __init__(self):
        vars(self).update(json.loads(sys.argv[1]))
        self._imported, self._next = time.time(), 0.0
        self._answers = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(2, 1)  # What a library prints must not reach the judge.

    def start(self):
        """Set-up and compilation are over."""
        self._started = self._zero = time.time()

    def look(self, steps, act):
        """Call it after each update. `act` maps observations to the likeliest actions."""
        seconds = time.time() - self._zero
        if seconds < self._next:
            return
        report = {
            "steps": int(steps),
            "training": seconds,
            "imported": self._imported,
            "started": self._started,
        }
        if self.model == "cartpole":
            report["score"] = _balance(act)
        else:
            np.save(Path(self.folder, "actions.npy"), act(np.load(Path(self.folder, "observations.npy"))))
        print(json.dumps(report), file=self._answers)
        if input() != "on":
            raise Finished
        self._next, self._zero = LOOKS_APART * seconds, time.time() - seconds

    def run(self, train):
        try:
            train(self)
        except Finished:
            os._exit(0)


def _balance(act):
    """The mean return of 100 fresh episodes of CartPole."""
    import gymnasium

    env = gymnasium.make_vec("CartPole-v1", 100, "vector_entry_point")
    (observations, _), running, total = env.reset(seed=12345), np.ones(100, bool), 0
    while running.any():
        observations, _, terminated, truncated, _ = env.step(np.asarray(act(observations)))
        total, running = total + int(running.sum()), running & ~(terminated | truncated)
    return total / 100
