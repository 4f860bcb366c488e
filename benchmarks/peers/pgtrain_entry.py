"""pgtrain's own side of a race, through its command and its Lightning loop."""

import sys

from entrant import SHARED, Candidate

from pgtrain.cli.main import main


def train(race, settings, as_seen=lambda observations: observations):
    """`as_seen` turns the judge's observations into those of the model that is trained on."""
    SHARED.update(race=race, as_seen=as_seen)
    quiet = ["log_points=1", "logger=csv", "trainer.enable_progress_bar=false"]
    looks = "trainer.callbacks=[{_target_:pgtrain_looks.Looks}]"
    assert "lightning" not in sys.modules, "the command compiles while it imports Lightning"
    sys.exit(main(["train", *settings, *quiet, looks, f"seed={race.seed}", f"out={race.out}"]))


if __name__ == "__main__":
    entrant = Candidate()
    # On admission the listed states also scale the inputs, as they do by default.
    unlisted = ["evaluation.max_states=0"] * (entrant.model != "admission")
    train(entrant, [*entrant.settings, "steps=1e12", *unlisted])
