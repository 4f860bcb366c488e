"""Try out several parameter vectors at once. Consecutive paths share a candidate, in equal groups."""

from collections.abc import Callable
from typing import cast

import numpy as np
import torch
from torch import Tensor

from pgtrain.compiler.arrays import copy_into
from pgtrain.compiler.threads import KernelPool
from pgtrain.env import Array
from pgtrain.estimators.vectorising import VmapOrLoop
from pgtrain.policies.policy import Policy, trainable
from pgtrain.rollout.actor import Actor
from pgtrain.rollout.policy_actor import actor_for
from pgtrain.rollout.rollout import TorchActor, trajectory_for
from pgtrain.rollout.runner import Outcomes, rollout_steps, run_segment, segments_by
from pgtrain.rollout.turns import Rollout
from pgtrain.simulators.paths import Paths
from pgtrain.simulators.simulator import Simulator
from pgtrain.simulators.stepper import EnvStepper


class _Candidates:
    """All the candidates, and the parameters that one thread's compiled policy reads."""

    free_axes = 1

    def __init__(self, rows: Array) -> None:
        self.rows, self.current = rows, np.zeros_like(rows[0])


def _run_candidates(
    stepper: EnvStepper,
    actor: Actor,
    paths: Paths,
    outcomes: Outcomes,
    candidates: _Candidates,
    first: int,
    end: int,
    most: int,
) -> None:
    group = len(paths.states) // len(candidates.rows)
    for path in range(first, end):
        if path == first or path % group == 0:
            copy_into(candidates.current, candidates.rows[path // group])
        run_segment(stepper, actor, paths, outcomes, path, most)


class CompiledPerturbations:
    def __init__(self, policy: Policy, paths: Simulator, rows: Array, greedy: bool = False) -> None:
        self._outcomes = Outcomes(len(paths.states))

        def kernel() -> Callable[..., None]:
            candidates = _Candidates(rows)
            return paths.mdp.bind(
                _run_candidates,
                actor_for(policy, candidates.current, greedy),
                paths,
                self._outcomes,
                candidates,
                synchronised=True,
            )

        self._kernels = KernelPool(kernel, len(paths.states))

    def run(self, most: int) -> Outcomes:
        self._kernels.share(np.add.reduce(self._outcomes.steps) // 2, most)
        return self._outcomes


class TorchPerturbations:
    def __init__(self, policy: Policy, paths: Simulator, rows: Array, greedy: bool = False) -> None:
        self._policy, self._rows, self._outcomes = policy, rows, Outcomes(len(paths.states))
        self._shapes = {name: item.shape for name, item in trainable(policy).items()}
        trajectory = trajectory_for(
            policy, paths, rollout_steps(paths.mdp), one_episode=paths.mdp.objective.episodic
        )
        self._actor = TorchActor(policy, paths, trajectory, greedy)
        self._rollout = Rollout(paths, trajectory, self._actor)
        self._each_group = VmapOrLoop(self._logits, axis=0)

    def run(self, most: int) -> Outcomes:
        shapes, count = self._shapes.values(), len(self._rows)
        parts = self._policy.tensor(self._rows).split([shape.numel() for shape in shapes], dim=1)
        stacked = [part.reshape(count, *shape) for part, shape in zip(parts, shapes, strict=True)]
        self._actor.forward = lambda seen: self._each_group(seen.unflatten(0, (count, -1)), *stacked)
        segments_by(self._rollout, self._outcomes, most)
        return self._outcomes

    def _logits(self, observations: Tensor, *parameters: Tensor) -> Tensor:
        named = dict(zip(self._shapes, parameters, strict=True))
        return cast(Tensor, torch.func.functional_call(self._policy, named, observations))
