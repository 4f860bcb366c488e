"""Runs a trace estimator window by window, on either engine."""

from dataclasses import dataclass

import numpy as np

from pgtrain.env import Array, Env
from pgtrain.estimators.batched import rollout_on
from pgtrain.estimators.critic import Critic, CriticOptions
from pgtrain.estimators.learner import Learner, require_room
from pgtrain.estimators.noise import NoiseScale
from pgtrain.estimators.ranks import Ranks
from pgtrain.estimators.safeguards import SafeguardOptions, Safeguards
from pgtrain.estimators.trace_batched import BatchedTraces
from pgtrain.estimators.trace_compiled import CompiledTraces, Moving
from pgtrain.estimators.trace_process import ProcessTraces
from pgtrain.estimators.trace_state import Carry, Decay
from pgtrain.estimators.updates import Updater, UpdateRule, harmonic
from pgtrain.policy import Policy
from pgtrain.process import ProcessEnv, RewardProcess
from pgtrain.simulation.batch import Batch, float_type
from pgtrain.simulation.paths import Paths, compiles
from pgtrain.simulation.streams import Purpose

STEPS_AN_UPDATE = 10_000
STEPS_BETWEEN_SCALINGS = 50_000
WINDOWS_BEFORE_LENGTHENING = 100
FEW_PARAMETERS = 100
BATCHED_PATHS = 250
SHORTEST_WINDOW = 100
LONGEST_USEFUL_CYCLE = 50_000


@dataclass(kw_only=True)
class TraceOptions(CriticOptions, SafeguardOptions):
    update: str = "step"
    """Whether a step's term moves θ at once, or when its cycle ends."""
    adaptive: bool = True
    """Whether steps are scaled by the noise seen, and λ̃ is a running mean. If not, the papers' plain rule."""
    entropy: float | None = None
    """An early bonus for hesitating, in standard deviations of the reward. Adaptive runs only."""
    critic: bool = False
    """Whether a learned value function takes the noise out of r − λ̃τ."""
    eta: float = 0.1
    """η, in the plain rule."""
    average_reward: float = 0.0
    """The first λ̃, in the plain rule."""
    paths: int | None = None
    window: int | None = None
    """Steps of each path between updates, where θ cannot move at every step."""


def _default_budget(env: Env, stepwise: bool, parameters: int) -> int:
    """A million mixing times where steps are cheap, and what takes some seconds where they are not."""
    if not stepwise:
        return 10_000_000 if compiles(env) else 200_000
    millions = min(max(env.mixing_steps, 50), 300) / (1 + parameters / 2000)
    return 1_000_000 * max(round(millions), 1)


class TraceLearner(Learner):
    """With one compiled path and a plain rule, θ moves inside the loop; otherwise between windows."""

    saved = (
        *Learner.saved,
        "cycles",
        "first_cycles",
        "average_reward",
        "paths",
        "carry",
        "decay",
        "noise",
        "critic",
        "updater",
    )

    def __init__(
        self,
        options: TraceOptions,
        rule: UpdateRule,
        decay: Decay,
        env: Env,
        policy: Policy,
        engine: str,
        seed: int,
        ranks: Ranks,
    ) -> None:
        self.options, self.engine, self.decay, self._env = options, engine, decay, env
        stepwise = engine == "compiled" and not options.critic
        self.path_count = options.paths or (1 if stepwise else BATCHED_PATHS)
        self.ranks, self._all_paths = ranks, self.path_count * ranks.count
        in_place = stepwise and self._all_paths == 1 and rule.is_plain
        default_window = STEPS_BETWEEN_SCALINGS if in_place else STEPS_AN_UPDATE // self.path_count
        self.window = options.window or max(default_window, 16)
        self.cycles, self.first_cycles, self.measures_objective = 0.0, 0.0, not env.episodic
        self._entropy = policy.entropy if options.entropy is None else options.entropy
        self.average_reward = options.average_reward
        self.updater = Updater(rule, policy, *self._default_schedule(rule, env, policy))
        parameters = self.updater.current()
        recorded = self.window * env.spaces.observation_size if not stepwise else 0
        require_room(
            self.path_count * max(len(parameters), recorded, len(env.start)), "algo.paths or algo.window"
        )
        self.default_budget = _default_budget(env, stepwise, len(parameters))
        self._lengthens = in_place and not options.window and len(parameters) <= FEW_PARAMETERS
        """Whether windows take so little time that, once the scales have settled, they should be longer."""
        self.paths = Paths(env, self.path_count, seed, Purpose.TRAINING, ranks.index)
        self._safeguards = Safeguards(options, env, self.paths, seed, ranks)
        self._policy = policy
        self.carry = Carry(self.path_count, parameters, per_cycle=options.update == "cycle")
        self.noise = NoiseScale(len(parameters))
        self._moving = Moving(parameters, in_place, self.updater.first_step, self.updater.half_life)
        self.critic: Critic | None = None
        self._engine: CompiledTraces | BatchedTraces
        if stepwise:
            self._engine = CompiledTraces(env, policy, self.paths, decay, self.carry, self._moving)
        else:
            batch = Batch(
                env,
                self.window,
                self.path_count,
                float_type(policy),
                keeps_states=options.critic and options.looks_ahead(env),
            )
            if options.critic:
                half_life, life = self.updater.half_life, options.first_life(env)
                self.critic = Critic(options, env, policy, batch, seed, half_life, ranks, life)
            rollout = rollout_on(engine, env, policy, self.updater, self.paths, batch)
            if isinstance(env, ProcessEnv) and isinstance(policy, RewardProcess):
                self._engine = ProcessTraces(rollout, env, policy, decay, self.carry)
            else:
                self._engine = BatchedTraces(rollout, policy, decay, self.carry, self.critic)

    def _default_schedule(self, rule: UpdateRule, env: Env, policy: Policy) -> tuple[float, float]:
        """Slower models give less signal a step, so they get smaller steps, for longer."""
        half_life = 4e4 * env.mixing_steps
        if rule.optimizer or rule.transform != "none":
            return 0.2 * policy.stride, half_life
        first = 0.012 / env.mixing_steps**0.5 if self.options.adaptive else 0.01
        return first * policy.stride, half_life

    def advance(self, remaining: int) -> None:
        self._guard()
        length = min(self._window_length(), -(-remaining // self._all_paths))
        adaptive, in_place = self.options.adaptive, self._moving.in_place
        if adaptive and in_place:
            self._moving.gains[:] = self.noise.gains()
            before = self._moving.parameters.copy()
        eta = self.options.eta if in_place and not adaptive else 0.0
        held = self._open_cycles()
        direction, self.average_reward = self._engine.run(
            length, self.steps, self.average_reward, eta, self._temperature()
        )
        direction, totals, opened = self.ranks.sum(
            direction, self.carry.totals.sum(axis=0), self._open_cycles() - held
        )
        reward, time, squared_excess, cycles = totals.tolist()
        steps = length * self._all_paths
        self.earned, self.spent, self.cycles = self.earned + reward, self.spent + time, self.cycles + cycles

        if adaptive:
            self.noise.observe(direction + opened, squared_excess, steps)
        if adaptive and in_place:
            self._take_back_surprises(before)
        if not in_place:
            self.updater.ascend(self._scaled(direction, steps), self.steps)
        if not eta and time > 0:
            gain = 4 / self.spent if adaptive else self.options.eta * self.updater.step_size(self.steps)
            self.average_reward += min(gain, 1 / time) * (reward - self.average_reward * time)
        if self.steps < self._env.mixing_steps * self._all_paths:  # Paths often start at a regeneration.
            self.first_cycles = self.cycles
        self.steps, self.updates = self.steps + steps, self.updates + 1
        self.decay.observe(cycles, steps, self.steps)

    def _guard(self) -> None:
        policy, taken = self._policy, self.steps / self._all_paths
        self.carry.forget(self._safeguards.restart(self.updates, taken, self.window))
        self._safeguards.keep_alive(self.updates, taken, policy)
        networks = [policy, *([self.critic.network] if self.critic else [])]
        self._safeguards.rescale(self.updates, networks, lambda: self._safeguards.pilot(policy, taken))

    def cuts_short(self, remaining: int) -> bool:
        return -(-remaining // self._all_paths) < self._window_length()

    def resumed(self) -> None:
        if self._env.is_external:  # Its episodes have begun again.
            self.carry.forget(np.ones(self.path_count, np.bool_))

    def _temperature(self) -> float:
        """The weight of −log μ in the reward. It fades faster than the steps, so that its bias vanishes."""
        fading = harmonic(1.0, self.updater.half_life, self.steps) ** 2
        return float(self._entropy * fading * self.noise.reward_variance**0.5)

    def _window_length(self) -> int:
        """Adaptive runs begin with short windows that double, to learn their scales at little cost."""
        done = self.steps // self._all_paths
        if self._lengthens and done >= WINDOWS_BEFORE_LENGTHENING * self.window:
            return 4 * self.window
        if not self.options.adaptive or done >= self.window:
            return self.window
        end = self.window
        while end // 2 > done and end // 2 * self._all_paths >= SHORTEST_WINDOW:
            end //= 2
        return end - done

    def _take_back_surprises(self, before: Array) -> None:
        """Shrink the move where a window was noisier than expected, as with a first rare reward."""
        used, due = self._moving.gains, self.noise.gains()
        share = np.divide(due, used, out=np.ones_like(due), where=due < used)
        self._moving.parameters[:] = before + share * (self._moving.parameters - before)

    def _open_cycles(self) -> Array | float:
        return self.carry.open_cycle.sum(axis=0) if self.carry.per_cycle else 0.0

    def _scaled(self, direction: Array, steps: int) -> Array:
        """A plain step takes the sum over the window. Clips and optimisers take it at unit variance."""
        if not self.options.adaptive:
            return direction
        rule = self.updater.rule
        per_window = rule.optimizer or rule.transform != "none"
        return np.asarray(direction * self.noise.gains() / (steps**0.5 if per_window else 1))

    def warning(self) -> str | None:
        relies = self.carry.per_cycle or (self.decay.discount[0] == 1 and not self.decay.truncates)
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
