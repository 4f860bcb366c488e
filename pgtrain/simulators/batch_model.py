"""A `BatchEnv` as functions of tensors, with a check on what each of its methods returns."""

import copy
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pgtrain.actions.kind import Uniforms
from pgtrain.actions.named import Named
from pgtrain.batch_env import Batch, BatchEnv
from pgtrain.core.blame import blamed
from pgtrain.core.checks import InputError, shown
from pgtrain.env import Array
from pgtrain.simulators.kpis import Kpis
from pgtrain.spaces import Spaces
from pgtrain.spaces.parts import Parts, no_such_part


class Outcome(NamedTuple):
    state: Batch
    rewards: Tensor
    """By (path, entity), or by (path, 1)."""
    durations: Tensor
    ended: Array
    kpis: Tensor
    """By (path, entry), with no exposure."""


class _State(dict[str, Tensor]):
    """A misspelt name gets a suggestion."""

    what = "the state"

    def __missing__(self, name: object) -> Tensor:
        raise no_such_part(self.what, name, self)


class _Action(_State):
    what = "the action"


class _Mask(_State):
    what = "the mask"


class BatchModel:
    """Inside, a state is a dict of tensors on the model's device. A `seed` fixes the draws of one call."""

    def __init__(self, env: BatchEnv, spaces: Spaces, parts: Parts) -> None:
        self.name, self.spaces, self.parts = type(env).__name__, spaces, parts
        if not (parts and spaces.actions and spaces.parts):
            raise InputError(
                f"{self.name} is a BatchEnv: make start a dict of named parts, give actions as a dict of "
                "kinds from pgtrain.actions, and let any observe take only the state."
            )
        self._given, self.real = env, env.real_type()
        self.types = {
            name: self.real if part.dtype == "float64" else getattr(torch, part.dtype)
            for name, part in parts.items()
        }
        """A part that starts whole becomes real once a method gives it real numbers."""
        self.kpis: Kpis | None = None
        """Its first step settles them."""
        self.to(torch.device("cpu"))

    def to(self, device: torch.device) -> None:
        """The user's own object stays where it is."""
        self.device, self.env = device, self._given
        if device.type != "cpu":
            self.env = copy.copy(self._given)
            held = {name: item for kind in type(self.env).__mro__[::-1] for name, item in vars(kind).items()}
            for name, item in (held | vars(self.env)).items():
                if not name.startswith("__") and (moved := _moved(item, device)) is not item:
                    vars(self.env)[name] = moved
        self._fixed = {
            name: self.tensor(part.values).flatten()
            for name, part in self.spaces.parts.items()
            if part.values is not None
        }
        self.head = Named(self.spaces).to(device).requires_grad_(False)
        self._free = torch.from_numpy(self.spaces.real_choices).to(device)

    def tensor(self, values: Any) -> Tensor:
        return torch.as_tensor(values, dtype=self.real, device=self.device)

    def unpack(self, states: Array) -> Batch:
        parts = self.parts.split(torch.from_numpy(np.asarray(states)))
        return {name: part.to(self.device, self.types[name], copy=True) for name, part in parts.items()}

    def pack(self, state: Batch) -> Array:
        columns = [state[name].detach().reshape(len(state[name]), -1).double() for name in self.parts]
        return torch.cat(columns, dim=1).cpu().numpy()

    def call(self, function: Callable[..., Any], *arguments: Any, seed: int | None = None) -> Any:
        """The user's code makes its tensors on the model's device. The caller keeps torch's generators."""
        on_cpu = self.device.type == "cpu"
        if seed is not None:
            (torch.default_generator if on_cpu else torch).manual_seed(seed)
        try:
            with nullcontext() if on_cpu else self.device:
                return function(*arguments)
        except Exception as error:  # It may fail in any way.
            raise blamed(self.name, error) from error

    def own_generators(self) -> Any:
        """A block after which torch's generators are as they were."""
        if self.device.type in ("cpu", "meta"):
            return torch.random.fork_rng(devices=[])
        return torch.random.fork_rng([self.device], device_type=self.device.type)

    def reset(self, state: Batch, seed: int) -> Batch:
        if not self.env.defines("reset"):
            return state
        return self._next("reset", self.call(self.env.reset, _State(state), seed=seed), _count(state))

    def observe(self, state: Batch) -> Tensor:
        count, columns = _count(state), []
        seen = self.call(self.env.observe, _State(state)) if self.env.defines("observe") else {}
        for name, part in self.spaces.parts.items():
            if name in self._fixed:
                columns.append(self._fixed[name].expand(count, -1))
            elif self.spaces.parts.layout[name].get("observed"):
                given = self._shaped(f"observe gives {name!r}", seen.get(name), (count, *part.shape))
                columns.append(given.reshape(count, -1))
            else:
                columns.append(state[name].reshape(count, -1))
        return torch.cat(columns, dim=1).to(self.real)

    def masks(self, state: Batch) -> Tensor:
        """By (path, head, choice)."""
        free = self._free.expand(_count(state), -1, -1)
        if not self.spaces.masked:
            return free
        flat, places = free.flatten(1).clone(), self.spaces.mask_places
        mask = _Mask({name: flat[:, at] for name, at in places.items()})
        returned = self.call(self.env.restrict, _State(state), mask)
        for name, given in (mask | (returned or {})).items():
            flat[:, places[name]] = self._shaped(f"restrict gives {name!r}", given, mask[name].shape).bool()
        return flat.view_as(free)

    def holds(self, method: str, state: Batch) -> Array:
        """What `regenerates` or the like says of each path."""
        if not self.env.defines(method):
            return np.zeros(_count(state), np.bool_)
        return self._truths(
            f"{method} gives", self.call(getattr(self.env, method), _State(state)), _count(state)
        )

    def random(self, observations: Tensor, masks: Tensor, uniforms: Uniforms) -> Tensor:
        """The draws of a policy that has learned nothing."""
        parameters = self.head(observations.new_zeros(masks.shape).flatten(1), observations)
        return self.head.distribution(parameters, masks).sample(uniforms).to(observations)

    def follow(self, rule: Callable[[Any], Any], observations: Tensor) -> Tensor:
        """What a baseline wants, by (path, head). It gets what the policy sees, each part in its own type."""
        seen = {
            name: part.to(self.types[name] if self._is_a_state(name) else self.real, copy=True)
            for name, part in self.spaces.parts.split(observations).items()
        }
        wanted, columns = self.call(rule, _State(seen)), []
        for name, part in self.spaces.actions.items():
            if not isinstance(wanted, Mapping) or name not in wanted:
                raise InputError(
                    f"A baseline of {self.name} gives no {name!r}: return a dict of the actions."
                )
            shape = (len(observations), *part.shape)
            columns.append(
                self._shaped(f"baselines gives {name!r}", wanted[name], shape).reshape(shape[0], -1)
            )
        return torch.cat(columns, dim=1).to(self.real)

    def _is_a_state(self, name: str) -> bool:
        return name in self.types and not self.spaces.parts.layout[name].get("observed")

    def actions(self, fitted: Tensor) -> Batch:
        """A `Choice` is an integer and a `Pick` a truth value. Amounts stay real, even whole ones."""
        layout, actions = self.spaces.actions.layout, _Action(self.spaces.actions.split(fitted))
        for name in (name for name in actions if layout[name]["kind"] in ("Choice", "Pick")):
            actions[name] = actions[name].to(getattr(torch, layout[name]["type"]))
        return actions

    def step(self, state: Batch, fitted: Tensor, seed: int) -> Outcome:
        """The model gets a copy of the state, which it may write into."""
        state = {name: part.clone() for name, part in state.items()}
        given, count = self.call(self.env.step, _State(state), self.actions(fitted), seed=seed), len(fitted)
        if isinstance(given, tuple | list) and len(given) == 4:
            given = (*given, {})
        if not (isinstance(given, tuple | list) and len(given) == 5 and isinstance(given[4], Mapping)):
            size = f"{len(given)} values" if isinstance(given, tuple | list) else f"a {type(given).__name__}"
            raise InputError(
                f"{self.name}.step returns {size}: return (state, reward, duration, ended), and then any "
                "dict of KPIs."
            )
        after, rewards, durations, ended, kpis = given
        by_entity = isinstance(rewards, Tensor) and rewards.ndim == 2 and self.spaces.entities
        shape = (count, self.spaces.entities) if by_entity else (count,)
        if isinstance(rewards, Tensor) and not rewards.ndim:
            raise InputError(f"{self.name}.step gives one reward for all paths: give the shape {shape}.")
        return Outcome(
            self._next("step", after, count),
            self._shaped("step gives the reward", rewards, shape).reshape(count, -1),
            self._shaped("step gives the duration", durations, (count,)),
            self._truths("step gives ended", ended, count),
            self._kpis(kpis, count),
        )

    def _kpis(self, given: Mapping[str, Any], count: int) -> Tensor:
        self.kpis = Kpis.of(self._given, given) if self.kpis is None else self.kpis
        vector = torch.zeros(count, self.kpis.size, dtype=self.real, device=self.device)
        for name, place, value in self.kpis.items(given):
            by_entity = getattr(value, "shape", ()) == (count, self.spaces.entities)
            value = value.sum(1) if by_entity else value
            vector[:, place] = self._shaped(f"step gives the KPI {name!r}", value, (count,))
        return vector

    def _next(self, method: str, given: Any, count: int) -> Batch:
        if not isinstance(given, Mapping):
            raise InputError(
                f"{self.name}.{method} gives {shown(given)} as the state: return a dict of parts."
            )
        for name in given.keys() - self.parts.keys():
            raise no_such_part(f"{self.name}.{method} gives a part too many, as start", name, self.parts)
        state = {}
        for name, part in self.parts.items():
            values = self._shaped(f"{method} gives {name!r}", given.get(name), (count, *part.shape))
            if not torch.can_cast(values.dtype, self.types[name]):
                self.types[name] = self.real if values.is_floating_point() else torch.int64
            state[name] = values.to(self.types[name])
        return state

    def _shaped(self, what: str, given: Any, shape: tuple[int, ...]) -> Tensor:
        """One number serves for every entry."""
        if isinstance(given, Tensor) and given.shape == shape:
            return given
        if isinstance(given, bool | int | float):
            return torch.full(shape, given, device=self.device)
        if isinstance(given, Tensor) and not given.ndim:
            return given.expand(shape).clone()
        has = f"the shape {tuple(given.shape)}" if isinstance(given, Tensor) else f"the value {shown(given)}"
        raise InputError(
            f"{self.name}.{what} {has} for {shape[0]} paths: give a tensor of shape {tuple(shape)}."
        )

    def _truths(self, what: str, given: Any, count: int) -> Array:
        if given is None or isinstance(given, bool):
            return np.full(count, bool(given))
        return np.asarray(self._shaped(what, given, (count,)).bool().cpu().numpy())


def _count(state: Batch) -> int:
    return len(next(iter(state.values())))


def _moved(item: Any, device: torch.device) -> Any:
    """The item itself, if it holds no tensor."""
    if isinstance(item, Tensor | nn.Module):
        return copy.deepcopy(item).to(device) if isinstance(item, nn.Module) else item.to(device)
    if type(item) not in (list, tuple, dict):
        return item
    before = list(item.values() if isinstance(item, dict) else item)
    after = [_moved(part, device) for part in before]
    if all(new is old for new, old in zip(after, before, strict=True)):
        return item
    return dict(zip(item, after, strict=True)) if isinstance(item, dict) else type(item)(after)
