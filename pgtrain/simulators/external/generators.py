"""The generators of random numbers that a simulator holds: Python's, NumPy's and torch's."""

import pickle
import random
import sys
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from pgtrain.simulators.external.attributes import reachable

WORDS = 624
"""In the state of a Mersenne Twister. Seeding leaves its place at the end of them."""


def is_generator(item: object) -> bool:
    torch = sys.modules.get("torch")
    if isinstance(item, random.Random):
        return not isinstance(item, random.SystemRandom)
    is_torchs = torch is not None and type(item) is torch.Generator
    return is_torchs or isinstance(item, np.random.Generator | np.random.RandomState)


def generators_in(roots: Mapping[str, Any]) -> dict[str, Any]:
    """By path. The global ones are left out."""
    return {path: item for path, item in reachable(roots) if is_generator(item)}


def reseed(generators: Mapping[str, Any], seed: int) -> None:
    """Give each a stream of its own, which depends on the seed and its name."""
    for name, item in generators.items():
        key = [seed, zlib.crc32(name.encode()), 2]
        if isinstance(item, random.Random):
            item.seed(repr(key))
        elif isinstance(item, np.random.Generator):
            item.bit_generator.state = type(item.bit_generator)(key).state
        elif isinstance(item, np.random.RandomState):
            kind = getattr(np.random, item.get_state(legacy=False)["bit_generator"])
            item.set_state(np.random.RandomState(kind(key)).get_state(legacy=False))
        else:
            item.manual_seed(zlib.crc32(repr(key).encode()))


def position(item: Any) -> bytes:
    """It changes with every draw."""
    if isinstance(item, random.Random):
        return pickle.dumps(item.getstate())
    if isinstance(item, np.random.Generator):
        return pickle.dumps(item.bit_generator.state)
    if isinstance(item, np.random.RandomState):
        return pickle.dumps(item.get_state(legacy=False))
    return bytes(item.get_state().numpy())


def is_unused(item: Any) -> bool:
    """Whether nothing has been drawn from it since its owner seeded it."""
    if isinstance(item, random.Random):
        return bool(item.getstate()[1][-1] == WORDS)
    if isinstance(item, np.random.Generator):
        bits: Any = item.bit_generator
        return position(item) == position(np.random.Generator(type(bits)(bits.seed_seq)))
    if isinstance(item, np.random.RandomState):
        return bool(item.get_state(legacy=False)["state"].get("pos") == WORDS)
    return position(item) == position(type(item)(item.device).manual_seed(item.initial_seed()))


def reseed_unused(generators: Mapping[str, Any], seed: int) -> None:
    """Overrule a fixed seed that the simulator has set, and has not yet drawn from."""
    reseed({f"{name} again": item for name, item in generators.items() if is_unused(item)}, seed)
