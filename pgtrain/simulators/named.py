"""A model with named parts or KPIs, as the flat `Env` that a stepper calls."""

from typing import Any

import numpy as np

from pgtrain.compiler.arrays import copy_between, copy_into
from pgtrain.compiler.marks import compiled_as, gives_parts
from pgtrain.core.checks import InputError
from pgtrain.env import Array, Env, EventEnv, Random
from pgtrain.simulators.description import Description
from pgtrain.simulators.packing import Packer, Unpacked, packer_of
from pgtrain.spaces.declarations import named_parts

CHANGED_BOUND = "observe changes a part that an action names: return it as it is, or under another name."
WRONG_LENGTH = "the reward has the wrong length: give one number, or one for each of the entities."


def _add_up(reward: Any, rewards: Array) -> float:
    return _spread(np.asarray(reward).ravel(), rewards)


def _spread(given: Array, rewards: Array) -> float:
    if len(given) != 1 and len(given) != len(rewards):
        raise InputError(WRONG_LENGTH)
    total, share = 0.0, len(given) / len(rewards)
    for entity in range(len(given)):
        total += given[entity]
    for entity in range(len(rewards)):
        rewards[entity] = share * given[min(entity, len(given) - 1)]
    return total


@compiled_as(lambda outcome, rewards: (_add_up(outcome[0], rewards), *outcome[1:]))
def _summed(outcome: Any, rewards: Array) -> Any:
    """With one number for a reward. `rewards` gets its entries, or even shares. Checks see the rest."""
    given = np.asarray(outcome[0] if isinstance(outcome, tuple | list) and outcome else None)
    if given.dtype.kind not in "biuf":
        return outcome
    if given.size not in (1, len(rewards)):
        raise InputError(WRONG_LENGTH)
    rewards[:] = given.size / len(rewards) * given.ravel()
    return given.cumsum(dtype=float)[-1], *outcome[1:]


def _sources_of_an_observation(mdp: Description) -> tuple[Array, Array, Array, dict[str, Array]]:
    """Its fixed values; the places that are copied, and their sources; and the parts that `observe` gives."""
    fixed, worked_out = np.zeros(mdp.spaces.observation_size), {}
    targets = sources = np.arange(0 if mdp.spaces.parts else len(fixed))
    for name, part in mdp.spaces.parts.items():
        if part.values is not None:
            fixed[part.span] = part.values.ravel()
        elif mdp.spaces.parts.layout[name].get("observed"):
            worked_out[name] = part.places
        else:
            targets, sources = np.append(targets, part.places), np.append(sources, mdp.parts[name].places)
    return fixed, targets, sources, worked_out


class NamedEnv(Env):
    """`rewards` holds each entity's from the last step, and `kpis` its KPIs."""

    def __init__(self, model: Any, mdp: Description) -> None:
        spaces, self.model, self.__wrapped__ = mdp.spaces, model, model
        self.start, self.rewards = mdp.start, np.zeros(max(spaces.entities, 1), np.float32)
        self.reported, self.kpis = mdp.kpis, np.zeros(mdp.kpis.size)
        for method in ("step", "apply") if mdp.kpis else ():
            gives_parts(getattr(model, method, None), "kpis")
        self.state, self.action = packer_of("state", mdp.parts), packer_of("action", spaces.actions)
        truths = dict.fromkeys(spaces.mask_places, "bool")
        self.mask = Packer("mask", spaces.mask_places, truths) if spaces.actions else Unpacked()
        self.has_reset, self.has_restrict, self.has_observe = map(
            model.defines, ("reset", "restrict", "observe")
        )
        self.regenerating, self.truncating = map(model.defines, ("regenerates", "truncates"))
        self.sees_parts, self.begins_at_start = bool(spaces.parts), not mdp.scenarios
        if self.sees_parts and self.has_observe:
            gives_parts(model.observe)
        self.fixed, self.targets, self.sources, worked_out = _sources_of_an_observation(mdp)
        echoed = [name for name in named_parts(model) if name in worked_out and name in mdp.parts]
        self.echoes, self.originals = (
            np.array([at for name in echoed for at in parts[name].places.flat], int)
            for parts in (spaces.parts, mdp.parts)
        )
        self.seen = Packer("what observe returns", worked_out, dict.fromkeys(worked_out, "float64"))

    def defines(self, name: str) -> bool:
        return bool(self.model.defines(name))

    def step(self, state: Array, action: Array, rng: Random) -> Any:
        parts = self.state.unpack(state)
        outcome = _summed(self.model.step(parts, self.action.unpack(action), rng), self.rewards)
        self.state.pack(parts, state)
        return self.reported.take(outcome, self.kpis)

    def reset(self, state: Array, rng: Random) -> Any:
        if self.begins_at_start:
            copy_into(state, self.start)
        if self.has_reset:
            parts = self.state.unpack(state)
            returned = self.model.reset(parts, rng)
            self.state.pack(parts, state)
            return returned
        return None

    def observe(self, state: Array, observation: Array) -> Any:
        if self.has_observe and not self.sees_parts:
            return self.model.observe(self.state.unpack(state), observation)
        copy_into(observation, self.fixed)
        if self.has_observe:
            self._work_out(state, observation)
        copy_between(observation, self.targets, state, self.sources)
        return None

    def _work_out(self, state: Array, observation: Array) -> None:
        self.seen.write(self.model.observe(self.state.unpack(state)), observation)
        for index in range(len(self.echoes)):
            if observation[self.echoes[index]] != state[self.originals[index]]:
                raise InputError(CHANGED_BOUND)

    def restrict(self, state: Array, mask: Array) -> Any:
        if self.has_restrict:
            masks = self.mask.unpack(mask)
            returned = self.model.restrict(self.state.unpack(state), masks)
            self.mask.pack(masks, mask)
            return returned
        return None

    def regenerates(self, state: Array) -> bool:
        return self.regenerating and bool(self.model.regenerates(self.state.unpack(state)))

    def truncates(self, state: Array) -> bool:
        return self.truncating and bool(self.model.truncates(self.state.unpack(state)))

    def interrupted(self, state: Array) -> bool:
        return bool(self.model.interrupted(self.state.unpack(state)))


class NamedEventEnv(NamedEnv, EventEnv):
    def __init__(self, model: Any, mdp: Description) -> None:
        super().__init__(model, mdp)
        self.events, self.total_weight = model.events, model.total_weight

    def weigh(self, state: Array, action: Array, weights: Array) -> Any:
        return self.model.weigh(self.state.unpack(state), self.action.unpack(action), weights)

    def outlook(self, state: Array, action: Array, weights: Array) -> Any:
        return self.model.outlook(self.state.unpack(state), self.action.unpack(action), weights)

    def apply(self, state: Array, action: Array, event: int, duration: float) -> Any:
        parts = self.state.unpack(state)
        outcome = _summed(self.model.apply(parts, self.action.unpack(action), event, duration), self.rewards)
        self.state.pack(parts, state)
        return self.reported.take(outcome, self.kpis)


def flattened(model: Env, mdp: Description) -> Env:
    if mdp.external or not (mdp.parts or mdp.spaces.actions or mdp.kpis):
        return model
    return (NamedEventEnv if isinstance(model, EventEnv) else NamedEnv)(model, mdp)
