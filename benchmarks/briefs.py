"""Untuned runs under limits on KPIs, and with a hidden state. A word picks some, as in `briefs:Fresh`."""

import os
import statistics
from itertools import islice

from benchmarks.common import spread
from benchmarks.entities import one_a_core
from benchmarks.processes import ROOT
from pgtrain.storage.folder import fresh_name

ROWS = {
    "fresh.Fresh": -3.3229712,
    "link.Link env.limits=[0.4,1,1]": 8.676878,
    "link.Link env.limits=[0.25,1,1]": 8.531873,
    "link.Link env.limits=[1,1,0.05]": 8.593545,
    "link.Link env.limits=[0.5,0.5,0.1]": 8.676044,
    "hidden.Tiger": 1.0838,
    "hidden.Wear": -1.078,
}
"""The optimum, or for the last a Bayes filter with a tuned threshold."""


def main(*words: str) -> None:
    os.environ["PYTHONPATH"] = os.pathsep.join(str(ROOT / "examples" / name) for name in ("limits", "named"))
    rows, home = [row for row in ROWS if all(word in row for word in words)], fresh_name("briefs")
    jobs = {
        home / str(place) / str(seed): f"env._target_={row} seed={seed}".split()
        for place, row in enumerate(rows)
        for seed in range(3)
    }
    summaries = one_a_core(jobs)
    print("| Problem | Per cent short | Interval | Winners | Limits met | Whole command |")
    for row in rows:
        runs, best = [*islice(summaries, 3)], ROWS[row]
        gaps = spread([100 * (best - run["recommended_objective"]) / abs(best) for run in runs], ".3f")
        interval = 100 * max(run["recommended_ci95"] or 0 for run in runs) / abs(best)
        winners, met = {run["race"]["winner"] for run in runs}, sum(run["constraints_met"] for run in runs)
        seconds = statistics.median(run["seconds"] for run in runs)
        print(
            f"| {row} | {gaps} | {interval:.2f} | {', '.join(winners)} | {met} | {seconds:.0f} s |",
            flush=True,
        )
