"""Try out several parameter vectors at once. Consecutive paths share a candidate, in equal groups."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from pgtrain.env import Array, Env
from pgtrain.estimators.vectorising import AtOnceOrInTurn
from pgtrain.policy import Policy, trainable
from pgtrain.simulation.actor import Actor, actor_for
from pgtrain.simulation.paths import Paths, Walker, bind_walker, copy_into
from pgtrain.simulation.play import Outcomes, TorchTurns, take_turn
from pgtrain.simulation.threads import Team


class _Candidates:
    """All the candidates, and the parameters that one thread's twin reads."""

    free_axes = 1

    def __init__(self, rows: Array) -> None:
        self.rows, self.current = rows, np.zeros_like(rows[0])


def _try(
    walker: Walker,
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
        take_turn(walker, actor, paths, outcomes, path, most)


class CompiledTrials:
    def __init__(self, env: Env, policy: Policy, paths: Paths, rows: Array) -> None:
        self._outcomes = Outcomes(len(paths.states))

        def kernel() -> Callable[..., None]:
            candidates = _Candidates(rows)
            return bind_walker(
                _try, env, actor_for(policy, candidates.current), paths, self._outcomes, candidates
            )

        self._team = Team(kernel, len(paths.states))

    def run(self, most: int) -> Outcomes:
        self._team.share(np.add.reduce(self._outcomes.steps) // 2, most)
        return self._outcomes


class TorchTrials:
    """The module runs under each candidate in turn, or under all at once where vmap allows."""

    def __init__(self, env: Env, policy: Policy, paths: Paths, rows: Array) -> None:
        self._policy, self._rows, self._either = policy, rows, AtOnceOrInTurn()
        self._outcomes = Outcomes(len(paths.states))
        self._turns = TorchTurns(env, policy, paths)
        self._turns.rollout.forward = self._forward

    def run(self, most: int) -> Outcomes:
        shapes = {name: item.shape for name, item in trainable(self._policy).items()}
        parts = self._policy.tensor(self._rows).split([shape.numel() for shape in shapes.values()], dim=1)
        self._stacked = {
            name: part.reshape(-1, *shapes[name]) for name, part in zip(shapes, parts, strict=True)
        }
        self._turns.run(self._outcomes, most)
        return self._outcomes

    def _under(self, parameters: dict[str, Tensor], observations: Tensor) -> Tensor:
        logits: Tensor = torch.func.functional_call(self._policy, parameters, observations)
        return logits

    def _forward(self, observations: Tensor) -> Tensor:
        groups = observations.unflatten(0, (len(self._rows), -1))

        def in_turn() -> Tensor:
            rows = ({name: part[row] for name, part in self._stacked.items()} for row in range(len(groups)))
            return torch.stack([self._under(*pair) for pair in zip(rows, groups, strict=True)])

        return self._either(lambda: torch.vmap(self._under)(self._stacked, groups), in_turn)
