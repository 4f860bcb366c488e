"""Steps a second of PPO on criss-cross BM, against rejax with the same networks, batch and epochs."""

import tempfile
from pathlib import Path

from benchmarks.common import side_by_side
from benchmarks.race import OURS, race

SETTINGS = {
    OURS: ["env=criss_cross", "algo.paths=256", "algo.warm_up=0", "algo.lookahead=false"],
    "rejax_ppo": {"num_envs": 256},
}


def main() -> None:
    with tempfile.TemporaryDirectory() as caches:

        def speed(script: str) -> float:
            with race(script, "criss_cross", SETTINGS[script], 0) as one:
                outcome = one.judged(3.0, Path(caches), scored=False)
            return outcome.steps / outcome.training

        side_by_side("ppo against rejax", lambda: speed(OURS), lambda: speed("rejax_ppo"), rounds=3)
