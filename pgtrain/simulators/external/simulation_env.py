"""A `Simulation` as an environment."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from pgtrain.core.checks import InputError
from pgtrain.env import Array
from pgtrain.simulators.external.copies import TERMINATED, Copies
from pgtrain.simulators.external.decisions import flat_mask
from pgtrain.simulators.external.dry_run import STATE_THE_OBJECTIVE, DryRun
from pgtrain.simulators.external.env import ExternalEnv
from pgtrain.simulators.external.simulation import Simulation
from pgtrain.simulators.external.workers import SharedCopies
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import Spaces

log = logging.getLogger(__name__)


class SimulationEnv(ExternalEnv):
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, dry_run = simulation, DryRun(simulation)
        self._spaces, self.observation_size = dry_run.spaces, dry_run.spaces.observation_size
        if dry_run.copies.is_quiet:
            log.info("%s prints as it runs. The rest of that is left out.", dry_run.name)
        reason = dry_run.why_unrepeatable()
        self.step_seconds = dry_run.step_seconds()
        dry_run.check_seeding()
        self.is_timed, self.episodic = bool(dry_run.forms.is_timed), simulation.episodic
        if self.episodic is None:
            self.episodic = not self.is_timed and dry_run.returns(self.step_seconds)
        self._seems_endless = simulation.episodic is None and not (self.is_timed or self.episodic)
        copies: Copies = dry_run.copies
        if reason:
            log.warning("warning: in %s, %s Until then it runs on one core.", dry_run.name, reason)
        else:
            for_workers = partial(replace, replace(dry_run.copies))
            copies = SharedCopies(copies, for_workers, self._spaces, self.episodic)
        self.reported = dry_run.forms.kpis or Kpis()
        self.connect(copies, flat_mask(None, self._spaces.sizes))

    def step_all(self, states: Array, rows: Array, actions: Array) -> Array:
        reports = super().step_all(states, rows, actions)
        if self._seems_endless and self._simulation.discount == 1 and reports[:, TERMINATED].any():
            name = type(self._simulation).__name__
            raise InputError(
                f"{name}.run returned, though it had seemed to run for ever: {STATE_THE_OBJECTIVE}"
            )
        return reports

    @property
    def spaces(self) -> Spaces:
        return self._spaces

    def regenerates(self, state: Array) -> bool:
        return self._simulation.regenerates(self._observation(state))

    def truncates(self, state: Array) -> bool:
        return self._simulation.truncates(self._observation(state))

    def _observation(self, state: Array) -> Any:
        return self._spaces.parts.typed(state[self.seen]) or state[self.seen]
