"""The callback that shows pgtrain's policy to the judge."""

import math
from functools import partial

import torch
from entrant import SHARED
from lightning.pytorch import Callback
from systems import SYSTEMS

from pgtrain.training import module


class Looks(Callback):
    def __init__(self):
        self.race = SHARED["race"]

    def on_train_start(self, trainer, training):
        """Chunks are shorter, for a finer reading of the clock, and none runs past the last update."""
        module.CHUNK_SECONDS = 0.01
        continues, last = training._chunk_continues, self.race.last_update or math.inf
        training._chunk_continues = lambda *chunk: training.learner.updates < last and continues(*chunk)

    def on_train_batch_start(self, trainer, training, batch, index):
        if not index:
            self.race.start()

    def on_train_batch_end(self, trainer, training, *_):
        learner = training.learner
        self.race.look(learner.steps, partial(self.act, training.policy), learner.updates, training.finished)

    @torch.no_grad()
    def act(self, policy, observations):
        """The first head's best choice, leaving out a server's idling."""
        if self.race.model in SYSTEMS:
            system = SYSTEMS[self.race.model]()
            action = policy.act(system.parts(observations), greedy=True)
            return system.from_parts({name: item.numpy() for name, item in action.items()})
        heads = policy.spaces.heads
        logits = policy(policy.tensor(observations)).reshape(len(observations), heads, -1)
        return logits[:, 0, : 2 if heads > 1 else None].argmax(-1).numpy()
