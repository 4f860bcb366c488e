"""A policy for other entities than those that it was trained on."""

import copy
from typing import Any, TypeVar, cast

from torch import nn

from pgtrain.spaces import Spaces

Module = TypeVar("Module", bound=nn.Module)


def on_spaces(policy: Module, spaces: Spaces) -> Module:
    """A copy for other spaces, which shares the policy's weights."""
    shared: dict[int, Any] = {id(item): item for item in (*policy.parameters(), *policy.buffers())}
    for own in (getattr(part, "spaces", None) for part in policy.modules()):
        if own == policy.spaces:
            shared[id(own)] = spaces
        elif isinstance(own, Spaces) and own.entities:  # As those of a network that also sees a memory.
            shared[id(own)] = own.resized(spaces.entities)
    return copy.deepcopy(policy, shared)


def meaning_of(spaces: Spaces) -> Any:
    """What the inputs and outputs of a shared network stand for, whatever the entities and the bounds."""
    parts = {name: (part.each, part.is_fixed, part.shape[part.each :]) for name, part in spaces.parts.items()}
    actions = {
        name: (item["kind"], item["each"] or item["shape"], item["choices"], item["options"].get("up_to"))
        for name, item in spaces.actions.layout.items()
    }
    return list(parts.items()), list(actions.items())


def resized_for(policy: Module, parts: Any) -> Module:
    """The policy for as many entities as a caller's dict has, if it can be."""
    spaces = cast(Spaces, policy.spaces)
    entities = spaces.parts.entities_in("obs", parts) if policy.shares_weights else spaces.entities
    return policy if entities == spaces.entities else on_spaces(policy, spaces.resized(entities))
