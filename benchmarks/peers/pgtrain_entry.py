"""pgtrain's own side of a race, through its command and its Lightning loop."""

import sys

from entrant import SHARED, Candidate

from pgtrain.cli.main import main


def train(race, settings):
    SHARED.update(race=race)
    quiet = ["log_points=1", "logger=csv", "trainer.enable_progress_bar=false"]
    looks = "trainer.callbacks=[{_target_:pgtrain_looks.Looks}]"
    assert "lightning" not in sys.modules, "the command compiles while it imports Lightning"
    sys.exit(main(["train", *settings, *quiet, looks, f"seed={race.seed}", f"out={race.out}"]))


if __name__ == "__main__":
    entrant = Candidate()
    train(entrant, [*entrant.settings, "steps=1e12", "evaluation.max_states=0"])
