"""What the policy sees of a batch of states, and what it may do there."""

import copy
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from pgtrain.abilities import ValidatesStates, provides
from pgtrain.core.checks import InputError
from pgtrain.decisions.inputs import Inputs
from pgtrain.env import Array
from pgtrain.simulators.batch_model import BatchModel
from pgtrain.simulators.mdp import MDP
from pgtrain.simulators.named import flattened
from pgtrain.spaces import Spaces
from pgtrain.spaces.parts import Parts

Batch = dict[str, Array]
"""Each part, by system."""
Place = Callable[[int], str]
"""Where a system of the batch stands in the file."""


def _end_to_end(batch: Batch, names: list[str]) -> Array:
    return np.hstack([batch[name].reshape(len(batch[name]), -1) for name in names])


def as_given(inputs: Inputs, spaces: Spaces, batch: Batch) -> tuple[Array, Array]:
    """The observations and the masks, where the file holds them as they are."""
    seen = list(spaces.parts) or [name for name, item in inputs.parts.items() if not item["hidden"]]
    observations = _end_to_end(batch, seen)
    masks = np.tile(spaces.real_choices.ravel(), (len(observations), 1))
    for name, (places, _) in inputs.masks(spaces).items():
        masks[:, places] = batch[name]
    return observations, masks.reshape(-1, *spaces.mask_shape)


def by_the_model(mdp: MDP, inputs: Inputs, spaces: Spaces, batch: Batch, place: Place) -> tuple[Array, Array]:
    """The same from `observe` and `restrict`, which find the file's entity arrays on `self`."""
    fixed = [name for name, item in inputs.parts.items() if item["fixed"]]
    states = _end_to_end(batch, [name for name in inputs.parts if name not in fixed]).astype(mdp.start.dtype)
    observations = np.zeros((len(states), spaces.observation_size))
    masks = np.tile(spaces.real_choices, (len(states), 1, 1))
    for rows in _alike(_end_to_end(batch, fixed)) if fixed else [np.arange(len(states))]:
        model = _with_arrays(mdp, inputs, spaces, {name: batch[name][rows[0]] for name in fixed})
        try:
            observations[rows], masks[rows] = _run(model, states[rows])
        except InputError as error:
            raise _at_its_row(model, states, rows, place, spaces.entities != mdp.spaces.entities) from error
    return observations, masks & spaces.real_choices


def _alike(values: Array) -> list[Array]:
    """The numbers of the rows that are equal, for each distinct row."""
    found: dict[bytes, list[int]] = {}
    for number, row in enumerate(values):
        found.setdefault(row.tobytes(), []).append(number)
    return [*map(np.array, found.values())]


def _with_arrays(mdp: MDP, inputs: Inputs, spaces: Spaces, arrays: Batch) -> MDP:
    if not spaces.entities:
        return mdp
    env, seen = copy.copy(mdp.env), spaces.parts.resized(spaces.entities)
    for name, values in arrays.items():
        own, typed = getattr(env, name), values.astype(spaces.parts[name].dtype)
        values = typed if (typed == values).all() else values
        if isinstance(own, torch.Tensor):
            tensor = torch.from_numpy(values)
            vars(env)[name] = (
                tensor.to(mdp.batch.real) if mdp.batch and tensor.is_floating_point() else tensor
            )
        else:
            vars(env)[name] = values
        seen[name]["values"] = values.tolist()
    state = Parts({name: item for name, item in inputs.parts.items() if not item["fixed"]})
    parts = Parts(state.resized(spaces.entities))
    spaces = replace(spaces, hints=replace(spaces.hints, named_parts=seen))
    batch = BatchModel(env, spaces, parts) if mdp.batch else None  # type: ignore[arg-type]
    return replace(mdp, env=env, spaces=spaces, parts=parts, batch=batch)


@torch.no_grad()
def _run(mdp: MDP, states: Array) -> tuple[Array, Array]:
    """An `Env` runs as Python, since compiled code may trust a state to be one that the model can reach."""
    if mdp.batch:
        state = mdp.batch.unpack(states)
        return mdp.batch.observe(state).numpy(), mdp.batch.masks(state).numpy()
    env, spaces = flattened(mdp.env.fork(), mdp), mdp.spaces
    is_valid = env.holds if provides(env, ValidatesStates) else None
    observations = np.zeros((len(states), spaces.observation_size))
    masks = np.ones((len(states), *spaces.mask_shape), np.bool_)
    with mdp.blaming(), np.errstate(all="ignore"):
        for first, *same in _alike(states):
            if is_valid and not is_valid(states[first]):
                raise InputError(f"{mdp.show(states[first])} is no state of {mdp.name}: check its cells.")
            env.observe(states[first], observations[first])
            env.restrict(states[first], masks[first])
            if same:
                observations[same], masks[same] = observations[first], masks[first]
    return observations, masks


def _at_its_row(mdp: MDP, states: Array, rows: Array, place: Place, is_resized: bool) -> InputError:
    """Halve the rows until the first at which the model fails is left."""
    while len(rows) > 1:
        first, second = np.array_split(rows, 2)
        rows = first if _failure(mdp, states[first]) else second
    resize = f" The model is not for {mdp.spaces.entities:,} entities: give it that many by its env.* keys."
    reason = _failure(mdp, states[rows]) or f"{mdp.name} fails on these states together: check it."
    return InputError(f"{place(rows[0])}: {reason}{resize if is_resized else ''}")


def _failure(mdp: MDP, states: Array) -> str:
    try:
        _run(mdp, states)
    except InputError as error:
        return str(error)
    return ""
