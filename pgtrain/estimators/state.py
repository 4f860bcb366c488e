"""Copy everything that changes as a learner runs, and put it back. An object lists that in `saved`."""

from typing import Any

import numpy as np
import torch


def snapshot(value: Any) -> Any:
    """A copy, as tensors and plain data."""
    if hasattr(value, "saved"):
        return {name: snapshot(getattr(value, name)) for name in value.saved}
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if hasattr(value, "state_dict"):
        return snapshot(value.state_dict())
    if isinstance(value, dict):
        return {key: snapshot(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | torch.Tensor):
        return torch.as_tensor(value).detach().cpu().clone()
    return value.item() if isinstance(value, np.generic) else value


def restore(owner: Any, state: dict[str, Any]) -> None:
    """Arrays are filled in place, since compiled code holds their addresses."""
    for name in owner.saved:
        value, saved = getattr(owner, name), state[name]
        if hasattr(value, "restore"):
            value.restore(saved)
        elif hasattr(value, "saved"):
            restore(value, saved)
        elif isinstance(value, np.random.Generator):
            value.bit_generator.state = saved
        elif hasattr(value, "load_state_dict"):
            value.load_state_dict(snapshot(saved))
        elif isinstance(value, np.ndarray):
            value[...] = saved.numpy().reshape(value.shape)
        else:
            became_an_array = torch.is_tensor(saved) and not torch.is_tensor(value)
            setattr(owner, name, saved.numpy().copy() if became_an_array else saved)
