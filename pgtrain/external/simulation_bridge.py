"""A `Simulation` as an environment."""

import copy
import logging
from dataclasses import replace
from functools import partial

from pgtrain.env import Array
from pgtrain.external.bridge import Bridge
from pgtrain.external.copies import Copies
from pgtrain.external.decisions import flat_mask
from pgtrain.external.simulation import Simulation
from pgtrain.external.trial import Trial
from pgtrain.external.workers import SharedCopies
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)


class SimulationBridge(Bridge):
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, trial = simulation, Trial(copy.copy(simulation))
        self._spaces, self.observation_size = trial.spaces, trial.spaces.observation_size
        self.is_timed, self.episodic = bool(trial.forms.is_timed), simulation.episodic
        if self.episodic is None:
            self.episodic = not self.is_timed and trial.returns()
        if trial.copies.is_quiet:
            log.info("%s prints as it runs. The rest of that is left out.", trial.name)
        copies: Copies = trial.copies
        if reason := trial.why_unrepeatable():
            log.warning("warning: in %s, %s Until then it runs on one core.", trial.name, reason)
        else:
            copies = SharedCopies(
                copies, partial(replace, replace(trial.copies)), self._spaces, self.episodic
            )
        if not reason and trial.ignores_its_seed():
            log.warning(
                "warning: every seed gives %s the same draws. If it is random, remove its fixed seed.",
                trial.name,
            )
        self.step_seconds = trial.step_seconds()
        self.connect(copies, flat_mask(None, self._spaces.sizes))

    @property
    def spaces(self) -> Spaces:
        return self._spaces

    def regenerates(self, state: Array) -> bool:
        return self._simulation.regenerates(state[self.seen])

    def truncates(self, state: Array) -> bool:
        return self._simulation.truncates(state[self.seen])
