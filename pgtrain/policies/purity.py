"""Whether a user's module gives logits that depend on one observation, and on nothing else."""

import copy
import logging
import pickle
import random
from contextlib import suppress
from weakref import WeakSet

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.core.checks import InputError
from pgtrain.policies.policy import Policy, parameter_count

log = logging.getLogger(__name__)
ROWS, CALLS = 8, 4
LARGEST_COPIED = 20_000_000
_warned: WeakSet[nn.Module] = WeakSet()


@torch.no_grad()
def examine(policy: Policy) -> None:
    """Refuse a module that would act otherwise in use than it was scored. A random one is not `is_pure`."""
    core = policy.core()
    if type(core).__module__.startswith("pgtrain.") or not policy.is_pure:
        return
    fault, notes, streams = None, list[str](), (random.getstate(), np.random.get_state(legacy=False))
    with torch.random.fork_rng(devices=[]):
        stand_in = _stand_in(policy)
        for highest in (5, 1, 0):  # A module that looks its inputs up may take only small ones.
            with suppress(Exception):
                fault, notes = _faults(policy, stand_in, _example_observations(policy, highest))
                break
    random.setstate(streams[0])
    np.random.set_state(streams[1])
    if fault:
        raise InputError(
            f"The module {type(core).__name__} {fault}, so it would act otherwise in use than it is scored: "
            "let each row's output depend on that row alone."
        )
    for note in notes if core not in _warned else ():
        log.warning("warning: the module %s %s", type(core).__name__, note)
        _warned.add(core)


def _stand_in(policy: Policy) -> Policy:
    """A copy to try, with no layer of zeros to hide what comes before it."""
    with suppress(Exception):
        if parameter_count(policy) <= LARGEST_COPIED:
            copied, generator = copy.deepcopy(policy), torch.Generator().manual_seed(0)
            for item in (item for item in copied.parameters() if item.is_floating_point() and not item.any()):
                item.copy_(0.1 * torch.randn(item.shape, generator=generator))
            return copied
    return policy


def _example_observations(policy: Policy, highest: int) -> Tensor:
    """Two batches, which share only their first and last rows."""
    generator = np.random.default_rng(0)
    rows = generator.integers(highest + 1, size=(2, ROWS, policy.spaces.observation_size))
    for column, lowest, count in policy.spaces.hints.categories or ():
        rows[..., column] = lowest + generator.integers(count, size=(2, ROWS))
    rows[1, [0, -1]] = rows[0, [0, -1]]
    return policy.tensor(rows)


def _streams() -> bytes:
    states = random.getstate(), np.random.get_state(legacy=False), torch.get_rng_state().numpy()
    return pickle.dumps(states)


def _differ(one: Tensor, other: Tensor) -> bool:
    """By more than rounding."""
    one, other = (item.nan_to_num(0.0, 0.0, 0.0) for item in (one, other))
    rounding = 100 * torch.finfo(one.dtype).eps if one.is_floating_point() else 0.0
    return bool(((one - other).abs() > min(rounding, 0.02) * one.abs().amax(1, keepdim=True)).any())


def _faults(policy: Policy, stand_in: Policy, batches: Tensor) -> tuple[str | None, list[str]]:
    def logits(batch: int) -> Tensor:
        output: Tensor = stand_in(batches[batch].clone())
        return output.reshape(ROWS, -1).clone()

    logits(0)  # A first call may build a layer or fill a cache.
    before, first = _streams(), logits(0)
    repeated = [logits(0) for _ in range(CALLS)]
    other, fault, notes, spaces = logits(1), None, [], policy.spaces
    if _streams() != before:
        policy.is_pure = False
        notes.append(
            "draws random numbers even in eval(), as F.dropout does without training=self.training. "
            "So its figures are simulated."
        )
    elif any(_differ(first, later) for later in (*repeated, logits(0))):
        fault = "answers one observation differently from call to call"
    elif _differ(first[[0, -1]], other[[0, -1]]):
        fault = "mixes the rows of a batch"
    sums = (first.reshape(ROWS, spaces.heads, -1).sum(-1), first.sum(-1))
    if spaces.choices > 1 and (first >= 0).all() and any(((item - 1).abs() < 1e-4).all() for item in sums):
        notes.append(
            "seems to end in a softmax. Its outputs are taken as logits, so no action can become much "
            "likelier than another: remove the softmax."
        )
    return fault, notes
