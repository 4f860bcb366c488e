"""A pgtrain environment behind Gymnasium's interface."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from pgtrain.compiler.arrays import copy_into, copy_rows
from pgtrain.core.checks import InputError, call
from pgtrain.env import Array, Env
from pgtrain.simulators.adapters import simulator_of
from pgtrain.simulators.mdp import describe
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Purpose
from pgtrain.storage import catalogue

LARGEST = float(np.finfo(np.float32).max)


class _View:
    """The action going in, and the observation and mask coming out."""

    def __init__(self, stepper: EnvStepper) -> None:
        self.action, self.mask = np.array(stepper.action), np.array(stepper.mask)
        self.observation = np.zeros(len(stepper.observation), np.float32)


def _advance(
    stepper: EnvStepper, paths: Paths, view: _View, restart: bool
) -> tuple[float, float, bool, bool]:
    stepper.load(paths, 0)
    outcome = 0.0, 0.0, False, False
    if restart:
        stepper.restart()
    else:
        copy_into(stepper.action, view.action)
        outcome = stepper.step()
    if not outcome[2]:
        stepper.has_choice()
        copy_rows(view.mask, stepper.mask)
    copy_into(view.observation, stepper.observe())
    stepper.store(paths, 0)
    return outcome


class GymAdapter(gymnasium.Env[Array, Any]):
    """A pgtrain model as a Gymnasium environment, for other trainers.

    An infeasible choice is replaced by the first feasible one. `info` has `action_mask` and `duration`.

    Args:
        env: the model.
        render_mode: None, as nothing is drawn.

    Example:
        >>> from pgtrain.envs.gridworld import Gridworld
        >>> GymAdapter(Gridworld()).reset(seed=0)[0].tolist()
        [0.0, 0.0]
    """

    def __init__(self, env: Env, render_mode: None = None) -> None:
        self.model, mdp = env, describe(env)
        (heads, choices), self._sizes = mdp.spaces.mask_shape, mdp.spaces.sizes
        self.observation_space = spaces.Box(-LARGEST, LARGEST, (mdp.spaces.observation_size,))
        if mdp.spaces.is_mixed:
            raise InputError(f"Gymnasium has no space for the actions of {mdp.name}: use plain choices.")
        if mdp.continuous:
            self.action_space = spaces.Box(*np.array(mdp.spaces.bounds, np.float32).T)
        else:
            self.action_space = (
                spaces.MultiDiscrete(mdp.spaces.sizes) if heads > 1 else spaces.Discrete(choices)
            )
        self._paths, self._view = simulator_of(mdp, 1, 0, Purpose.TRAINING), _View(EnvStepper(mdp))
        self._advance = mdp.bind(_advance, self._paths, self._view)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy needs compiled code of its own, bound to its own arrays."""
        paths = {name: getattr(self._paths, name) for name in self._paths.saved}
        public = {
            name: value for name, value in vars(self).items() if name not in ("_paths", "_view", "_advance")
        }
        return type(self), (self.model,), (public, paths, self._view.mask)

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Array], Array]) -> None:
        public, paths, self._view.mask[:] = state
        vars(self).update(public)
        for name, array in paths.items():
            getattr(self._paths, name)[:] = array

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        super().reset(seed=seed)
        self._paths.counters[:] = self.np_random.integers(2**62)
        self._advance(True)
        return self._view.observation.copy(), self._info()

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        view = self._view
        view.action[:] = np.ravel(action)
        for head, choice in enumerate(view.action.tolist() if self.model.action_bounds is None else ()):
            if not 0 <= choice < self._sizes[head]:
                raise InputError(f"The action {action} is outside {self.action_space}: choose one inside.")
            if not view.mask[head, choice]:
                view.action[head] = view.mask[head].argmax()
        reward, duration, over, capped = self._advance(False)
        return view.observation.copy(), reward, over and not capped, capped, self._info(duration=duration)

    def action_masks(self) -> Array:
        """Every head's mask end to end, as sb3-contrib's MaskablePPO asks for it."""
        return np.concatenate(self._masks())

    def _masks(self) -> list[Array]:
        return [mask[:size] for mask, size in zip(self._view.mask, self._sizes, strict=True)]

    def _info(self, **more: float) -> dict[str, Any]:
        masks = [mask.astype(np.int8) for mask in self._masks()]
        return {"action_mask": masks[0] if len(masks) == 1 else tuple(masks), **more}


def built_in(model: str, render_mode: None = None, **keys: Any) -> GymAdapter:
    return GymAdapter(call("", catalogue.built_in(model, Env), keys))
