"""One side of a race, in a process of its own.

The argument is JSON: `model`, `seed`, `settings`, `last_update`, and the folders `folder` and `out`.
With no `last_update` the run is judged: a line goes out for each look at the policy, and the clock stops
until a line comes back that says whether to go on. With one, the run goes straight there and exits.
"""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np
from systems import SYSTEMS, share_of_the_reference

LOOKS_APART = 1.2
"""The ratio of the training times at two successive looks."""
SHARED = {}
"""For a part of a trainer that is built by name, and so cannot be handed its race."""


class Candidate:
    def __init__(self):
        vars(self).update(json.loads(sys.argv[1]))
        self._next, self._updates = 0.3 * (self.model in SYSTEMS), 0
        self._answers = os.fdopen(os.dup(1), "w", buffering=1)
        os.dup2(2, 1)  # What a library prints must not reach the judge.

    def start(self):
        """Set-up and compilation are over."""
        self._started = self._zero = time.time()

    def look(self, steps, act, updates=None, last=False):
        """Call it after each update, or else count `updates`. `act` gives the likeliest actions."""
        seconds, is_judged = time.time() - self._zero, self.last_update is None
        self._updates = self._updates + 1 if updates is None else updates
        if not (last or (seconds >= self._next if is_judged else self._updates >= self.last_update)):
            return
        report = {"steps": int(steps), "updates": int(self._updates), "last": last}
        report |= {"training": seconds, "started": self._started}
        if self.model == "cartpole" and is_judged:
            report["score"] = _balance(act, Path(self.folder))
        elif self.model in SYSTEMS and is_judged:
            ratio, seen, played = share_of_the_reference(SYSTEMS[self.model](), act)
            report["score"] = -float(ratio)
            np.save(Path(self.folder, "observations.npy"), seen)
            np.save(Path(self.folder, "played.npy"), played)
        np.save(Path(self.folder, "actions.npy"), act(np.load(Path(self.folder, "observations.npy"))))
        print(json.dumps(report), file=self._answers)
        if not is_judged or input() != "on":
            os._exit(0)  # Nobody pays for tidying up.
        self._next, self._zero = LOOKS_APART * seconds, time.time() - seconds


def _balance(act, folder):
    """The mean return of 100 fresh episodes of CartPole. It saves what they saw, and what they did."""
    import gymnasium

    env, seen, played = gymnasium.make_vec("CartPole-v1", 100, "vector_entry_point"), [], []
    (observations, _), running = env.reset(seed=12345), np.ones(100, bool)
    while running.any():
        actions = np.asarray(act(observations))
        seen.append(observations[running])
        played.append(actions[running])
        observations, _, terminated, truncated, _ = env.step(actions)
        running = running & ~(terminated | truncated)
    np.save(folder / "observations.npy", np.concatenate(seen))
    np.save(folder / "played.npy", np.concatenate(played))
    return sum(map(len, played)) / 100
