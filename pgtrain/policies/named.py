"""What `act` takes and gives where there are named parts, and a policy for another number of entities."""

import copy
from typing import Any, TypeVar

from torch import nn

from pgtrain.env import Array
from pgtrain.spaces import Spaces

Module = TypeVar("Module", bound=nn.Module)


def on_spaces(policy: Module, spaces: Spaces) -> Module:
    """A copy for other spaces, which shares the policy's weights."""
    shared: dict[int, Any] = {id(item): item for item in (*policy.parameters(), *policy.buffers())}
    shared |= {id(part.spaces): spaces for part in policy.modules() if getattr(part, "spaces", 0) == policy.spaces}
    return copy.deepcopy(policy, shared)


def meaning_of(spaces: Spaces) -> Any:
    """What the inputs and outputs of a shared network stand for, whatever the entities and the bounds."""
    parts = {name: (part.each, part.shape[part.each :]) for name, part in spaces.parts.items()}
    actions = {
        name: (item["kind"], item["each"] or item["shape"], item["choices"], item["options"].get("up_to"))
        for name, item in spaces.actions.layout.items()
    }
    return list(parts.items()), list(actions.items())


def rows_from(spaces: Spaces, key: str, parts: Any, may_resize: bool) -> tuple[Spaces, Array]:
    """The spaces for as many entities as a dict of parts has, and the dict as flat observations."""
    if may_resize and (entities := spaces.parts.entities_in(key, parts)) != spaces.entities:
        spaces = spaces.resized(entities)
    return spaces, spaces.parts.join(key, parts)
