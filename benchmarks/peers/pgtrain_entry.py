"""pgtrain's own side of a race, through its command and its Lightning loop."""

from importlib import import_module
from pathlib import Path

import torch
from entrant import Entrant
from lightning.pytorch import Callback

from pgtrain.cli import config, train
from pgtrain.training import module

import_module("pgtrain.training.run")  # The command imports it late, where it would count as compilation.


class Looks(Callback):
    race = None

    def on_train_batch_start(self, trainer, training, batch, index):
        if not index:
            self.race.start()

    def on_train_batch_end(self, trainer, training, *_):
        policy = training.policy

        @torch.no_grad()
        def act(observations):
            """The first head's best choice, leaving out a server's idling."""
            logits = policy(policy.tensor(observations)).reshape(len(observations), policy.spaces.heads, -1)
            return logits[:, 0, : 2 if policy.spaces.heads > 1 else None].argmax(-1).numpy()

        self.race.look(training.learner.steps, act)


def run(race):
    Looks.race, module.CHUNK_SECONDS = race, 0.01  # Shorter chunks, for a finer reading of the clock.
    unscored = ["steps=1e12", "log_points=1", "trainer.enable_progress_bar=false"]
    if race.model != "admission":  # There the listed states also scale the inputs, as they do by default.
        unscored.append("evaluation.max_states=0")
    overrides = [
        *race.settings,
        *unscored,
        f"seed={race.seed}",
        "logger=csv",
        f"out={Path(race.folder, 'run')}",
    ]
    overrides.append("trainer.callbacks=[{_target_:__main__.Looks}]")
    train.train(config.compose("train", overrides), overrides)


if __name__ == "__main__":
    Entrant().run(run)
