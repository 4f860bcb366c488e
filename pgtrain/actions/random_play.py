"""Actions for random play, which pgtrain uses to check and to measure a model."""

from collections.abc import Callable

import numpy as np

from pgtrain.env import Array
from pgtrain.spaces import Spaces


def random_actions(spaces: Spaces, masks: Array, uniforms: Callable[[int], Array]) -> Array:
    """A row for each mask. `uniforms` gives so many numbers from [0, 1) for each row.

    Every feasible choice is as likely as another. A real action is uniform within its bounds, where an
    infinite one stands two from the other, or one from zero. For named actions of several kinds, it gives how
    far along its range each head lies, which `Limits.spread` makes into an action.
    """
    if spaces.hints.action_kind:
        from pgtrain.actions.heads import kind_of  # Only a kind of the user's own needs torch.

        return kind_of(spaces).random(masks, uniforms)
    if spaces.is_mixed:
        return uniforms(spaces.heads)
    if not spaces.bounds:
        return np.asarray((masks * (1 + uniforms(masks[0].size).reshape(masks.shape))).argmax(axis=-1))
    low, high = np.array(spaces.bounds, float).T
    low = np.where(np.isfinite(low), low, np.minimum(high - 2, -1))
    return np.asarray(low + (np.where(np.isfinite(high), high, low + 2) - low) * uniforms(len(low)))
