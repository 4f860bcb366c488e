"""Runs a trace estimator window by window, on either engine."""

import math
from typing import Any

import numpy as np

from pgtrain.env import Array
from pgtrain.estimators.actor_critic.critic import Critic
from pgtrain.estimators.actor_critic.experience import rollout_on
from pgtrain.estimators.actor_critic.shared_critic import critic_for
from pgtrain.estimators.learner import Learner, Setup, policy_size, require_room
from pgtrain.estimators.safeguards import Safeguards
from pgtrain.estimators.state import snapshot
from pgtrain.estimators.traces.batched import BatchedTraces
from pgtrain.estimators.traces.noise import NoiseScale
from pgtrain.estimators.traces.options import TraceOptions
from pgtrain.estimators.traces.paired import PairedTraces
from pgtrain.estimators.traces.process import ProcessTraces
from pgtrain.estimators.traces.recursion import CompiledTraces
from pgtrain.estimators.traces.scores import CompiledScores, Scores
from pgtrain.estimators.traces.state import InLoopUpdate, TraceState
from pgtrain.estimators.updates import harmonic
from pgtrain.policies.process import RewardProcess

WINDOWS_BEFORE_LENGTHENING = 100
SHORTEST_WINDOW = 100
LONGEST_USEFUL_CYCLE = 50_000
SLIGHT_OVERLAP = 0.7
NOISY_TRACE_IN_MIXING_TIMES, SHORTEST_NOISY_TRACE = 0.4, 250
LONGEST_HEAD_START = 4000
"""Steps of each path for which a critic trains alone. Its errors would mislead θ, but runs must get going."""


class TraceLearner(Learner):
    """With one compiled path and a plain rule, θ moves inside the loop; otherwise between windows."""

    saved = (
        *Learner.saved,
        "cycles",
        "first_cycles",
        "average_reward",
        "simulator",
        "traces",
        "decay",
        "noise",
        "critic",
    )
    algo: TraceOptions

    def __init__(self, algo: TraceOptions, setup: Setup) -> None:
        super().__init__(algo, setup)
        mdp, parameters, stepwise = setup.mdp, self.updater.current(), algo.is_stepwise(setup)
        self._is_paired = algo.pairs_paths(mdp, setup.policy)
        carried = parameters[:0] if self._is_paired else parameters
        recorded = 0 if stepwise else algo.window * mdp.spaces.observation_size
        require_room(algo.paths * max(recorded, len(mdp.start)), "algo.paths or algo.window")
        require_room(algo.paths * len(carried), f"algo.paths, or {policy_size(len(parameters))}")
        self.simulator, self._all_paths = setup.simulator(algo.paths), algo.paths * self.ranks.count
        self.cycles, self.first_cycles, self.measures_objective = 0.0, 0.0, not mdp.objective.episodic
        self.decay = algo.decay()
        self.average_reward = algo.average_reward
        self.noise = NoiseScale(len(parameters), algo.most_noise)
        self.traces = TraceState(algo.paths, carried, per_cycle=algo.update == "cycle")
        self._safeguards = Safeguards(algo, setup, self.simulator)
        self._in_loop = InLoopUpdate(parameters, algo.moves_in_loop(setup), algo.step_size, algo.half_life)
        self.critic: Critic | None = None
        waits = algo.critic and algo.adaptive
        self._head_start = waits * min(mdp.mixing_steps, LONGEST_HEAD_START) * self._all_paths
        self._budget = math.inf
        self._recursion: CompiledTraces | BatchedTraces | PairedTraces
        if stepwise:
            self._recursion = CompiledTraces(
                mdp, self.policy, self.simulator, self.decay, self.traces, self._in_loop
            )
            return
        keeps_states = algo.critic and algo.looks_ahead(mdp)
        rollout = rollout_on(self, self.simulator, algo.window, keeps_states=keeps_states)
        if self._is_paired:
            self._recursion = PairedTraces(self.policy, rollout, self.decay, self.traces)
            return
        trajectory = rollout.trajectory
        if algo.critic:
            self.critic = critic_for(setup.mdp)(algo, setup, trajectory, algo, algo.calibration_steps(mdp))
        kind = ProcessTraces if mdp.is_process and isinstance(self.policy, RewardProcess) else BatchedTraces
        scores = (
            CompiledScores(self.policy, parameters, trajectory)
            if self.engine == "compiled"
            else Scores(self.policy, trajectory)
        )
        self._recursion = kind(setup, rollout, scores, self.decay, self.traces, self.critic)

    def advance(self, remaining: int) -> None:
        taken, self._budget = self.steps / self._all_paths, self.steps + remaining
        self.traces.forget(self._safeguards.restart(self.updates, taken, self.algo.window))
        self._safeguards.keep_exploring(self.updates, taken)
        self._safeguards.rescale(self.updates, taken, self.critic.network if self.critic else None)

        length = min(self._window_length(), -(-remaining // self._all_paths))
        adaptive, in_place = self.algo.adaptive, self._in_loop.in_place
        if adaptive and in_place:
            self._in_loop.gains[:] = self.noise.gains()
            before = self._in_loop.parameters.copy()
        eta = self.algo.eta if in_place and not adaptive else 0.0
        bonus = self.algo.entropy * self.updater.bonus_decay(self.steps)
        temperature = float(bonus * self.noise.reward_variance**0.5)  # The weight of −log μ in the reward.
        held = self._open_cycles()
        direction, self.average_reward = self._recursion.run(
            length, self.steps, self.average_reward, eta, temperature
        )
        direction, totals, opened = self.ranks.sum(
            direction, self.traces.totals.sum(axis=0), self._open_cycles() - held
        )
        reward, time, squared_excess, cycles = totals.tolist()
        steps = length * self._all_paths
        self.total_reward, self.total_time, self.cycles = (
            self.total_reward + reward,
            self.total_time + time,
            self.cycles + cycles,
        )

        if adaptive:
            self.noise.observe(direction + opened, squared_excess, steps, self._overlap(length))
        if adaptive and in_place:
            self._shrink_noisy_move(before)
        if not in_place and self.steps >= self._head_start:
            self.updater.ascend(self._scaled(direction, steps), self.steps)
        if not eta and time > 0:
            gain = 4 / self.total_time if adaptive else self.algo.eta * self.updater.step_size(self.steps)
            self.average_reward += min(gain, 1 / time) * (reward - self.average_reward * time)
        if self.steps < self.mdp.mixing_steps * self._all_paths:  # Paths often start at a regeneration.
            self.first_cycles = self.cycles
        self.steps, self.updates = self.steps + steps, self.updates + 1
        self.decay.observe(cycles, steps, self.steps)
        if self.noise.is_too_noisy and self.algo.may_shorten_traces:
            self._shorten_traces()

    def _shorten_traces(self) -> None:
        """Give up some of an action's effect for far less noise. Traces lengthen again as the steps fall."""
        first = max(NOISY_TRACE_IN_MIXING_TIMES * self.mdp.mixing_steps, SHORTEST_NOISY_TRACE)
        memory = first / harmonic(1.0, self.algo.half_life, self.steps)
        was_just_chosen = self.decay.memory and self.decay.resets  # Otherwise α is the last shortened one.
        self.decay.discount[0] = min(1 - 1 / memory, self.decay.discount[0] if was_just_chosen else 1.0)

    def cuts_short(self, remaining: int) -> bool:
        return -(-remaining // self._all_paths) < self._window_length()

    def resume(self, state: dict[str, Any]) -> None:
        """A run that another engine began may have had another number of paths, and then gets fresh ones."""
        if len(state["simulator"]["ages"]) != self.algo.paths:
            state = state | {name: snapshot(getattr(self, name)) for name in ("simulator", "traces")}
        super().resume(state)
        if not self.mdp.can_branch:  # Its episodes have begun again.
            self.traces.forget(np.ones(self.algo.paths, np.bool_))

    def _window_length(self) -> int:
        """Adaptive runs begin with short windows that double, to learn their scales at little cost."""
        done = self.steps // self._all_paths
        if self.algo.lengthens_windows and done >= WINDOWS_BEFORE_LENGTHENING * self.algo.window:
            return 4 * self.algo.window
        if not self.algo.adaptive or done >= self.algo.window:
            return self.algo.window
        end = self.algo.window
        while end // 2 > done and end // 2 * self._all_paths >= SHORTEST_WINDOW:
            end //= 2
        return end - done

    def _shrink_noisy_move(self, before: Array) -> None:
        """Shrink the move where a window was noisier than expected, as with a first rare reward."""
        used, due = self._in_loop.gains, self.noise.gains()
        share = np.divide(due, used, out=np.ones_like(due), where=due < used)
        self._in_loop.parameters[:] = before + self.noise.share * share * (self._in_loop.parameters - before)

    def _overlap(self, length: int) -> float:
        """The share of a trace that outlasts a window. Noise lasts no longer than the system's memory."""
        decay = min(self.decay.discount[0], math.exp(-1 / max(self.mdp.mixing_steps, 1)))
        matters = decay**self.algo.window > SLIGHT_OVERLAP and not (self._in_loop.in_place or self._is_paired)
        return float(decay**length) if matters else 0.0

    def _open_cycles(self) -> Array | float:
        return self.traces.open_cycle.sum(axis=0) if self.traces.per_cycle else 0.0

    def _scaled(self, direction: Array, steps: int) -> Array:
        """A plain step takes the sum over the window. Clips and optimisers take it at unit variance."""
        if not self.algo.adaptive:
            return direction
        per_window = self.algo.optimizer or self.algo.transform != "none"
        return np.asarray(
            direction * self.noise.share * self.noise.gains() / (steps**0.5 if per_window else 1)
        )

    def warning(self) -> str | None:
        if self._budget < 2 * self._head_start:
            return (
                f"The critic trains alone for the first {self._head_start:,.0f} steps, which leaves the "
                "policy few or none. Raise steps, or lower algo.paths."
            )
        relies = self.traces.per_cycle or (self.decay.discount[0] == 1 and not self.decay.truncates)
        if not relies or (self.cycles - self.first_cycles + 1) * LONGEST_USEFUL_CYCLE > self.steps:
            return None
        return (
            f"This estimator relies on regenerations, and saw {self.cycles:.0f} in {self.steps:,} steps. "
            "Use algo=discounted or algo=truncated, with algo.update=step; pgtrain diagnose compares them."
        )

    def metrics(self) -> dict[str, float]:
        return {
            "average_reward": self.average_reward,
            "step_size": self.updater.step_size(self.steps),
            "cycles": self.cycles,
            "discount": float(self.decay.discount[0]),
        }
