"""All that a policy knows of its environment. It is plain data, and goes into the checkpoint."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from pgtrain.core.checks import InputError, shown
from pgtrain.spaces.layout import Layout, real_choices
from pgtrain.spaces.parts import Parts, as_numbers, no_such_part, side_by_side


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What a model says of its observations and actions, for policies to build on. Each may be left out.

    Args:
        features: the default of `policy.features`, such as "counts" for queue lengths.
        categories: [entry, lowest value, count] for each entry of the observation that is a label.
        first_logits: the logits that linear and MLP policies start from.
        grid_size: the side of a grid, for the grid features.
        bandwidth, first_thresholds: by class of call, for the threshold policy.
        names: a checksum of a table's names, so that a policy is not run on a table in another order.
        observation_layout, action_layout: the simulator's own forms of these; see `layout`.
        action_kind: the name of an `ActionKind` for real actions, in place of a normal draw for each head.
        named_parts, named_actions: the layouts of an observation and an action that have names; see `parts`.
        other: any plain data that a policy of your own needs.

    Example:
        >>> Hints(features="counts").as_dict()
        {'features': 'counts'}
    """

    features: str | None = None
    categories: list[list[int]] | None = None
    first_logits: list[float] | None = None
    grid_size: int | None = None
    bandwidth: list[int] | None = None
    first_thresholds: list[float] | None = None
    names: int | None = None
    observation_layout: Layout | None = None
    action_layout: Layout | None = None
    action_kind: str | None = None
    named_parts: Layout | None = None
    named_actions: Layout | None = None
    other: dict[str, Any] = field(default_factory=dict)

    def as_dict(self) -> dict[str, Any]:
        """The form that a checkpoint holds."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        return dict(given.pop("other"), **given)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        names = {item.name for item in fields(cls)} - {"other"}
        known = {name: value for name, value in data.items() if name in names and value is not None}
        return cls(**known, other={name: value for name, value in data.items() if name not in known})


@dataclass(frozen=True)
class Spaces:
    """The shapes of a model's observations and actions. `env.spaces` gives them, and a policy takes them.

    Args:
        observation_size: the numbers in one observation.
        choices, heads: an action is one of `choices` for each of `heads` decisions.
        masked: whether some choices can be infeasible, so that `act` needs a mask.
        hints: what else the model says of itself.
        bounds: for real actions, [lowest, highest] of each head.

    Example:
        >>> from pgtrain.envs.gridworld import Gridworld
        >>> Gridworld().spaces.mask_shape
        (1, 4)
    """

    observation_size: int
    choices: int
    heads: int = 1
    masked: bool = False
    hints: Hints = field(default_factory=Hints)
    bounds: list[list[float]] | None = None

    @property
    def mask_shape(self) -> tuple[int, int]:
        return self.heads, self.choices

    @property
    def sizes(self) -> list[int]:
        """Each head's own number of choices. Those beyond it are padding, and never feasible."""
        named = [
            self.actions.layout[name]["choices"]
            for name, part in self.actions.items()
            for _ in range(part.size)
        ]
        return named or list((self.hints.action_layout or {}).get("counts", [self.choices] * self.heads))

    @cached_property
    def parts(self) -> Parts:
        """Those of an observation, if they have names."""
        return Parts(self.hints.named_parts)

    @cached_property
    def actions(self) -> Parts:
        return Parts(self.hints.named_actions)

    @property
    def entities(self) -> int:
        return self.parts.entities

    @property
    def is_mixed(self) -> bool:
        """Whether the actions are named, and are more than plain choices. A draw must then be fitted."""
        return any(
            item["kind"] != "Choice" or item["options"]["when"] for item in self.actions.layout.values()
        )

    @property
    def is_continuous(self) -> bool:
        """Whether a policy draws real numbers."""
        return self.bounds is not None or self.is_mixed

    @cached_property
    def mask_places(self) -> dict[str, NDArray[Any]]:
        """Where the mask of each `Choice` and `Pick` lies in a flattened one."""
        places = {}
        for name, item in self.actions.layout.items():
            firsts = self.actions[name].places * self.choices
            if item["kind"] in ("Choice", "Pick"):
                places[name] = (
                    firsts + 1 if item["kind"] == "Pick" else firsts[..., None] + np.arange(item["choices"])
                )
        return places

    def mask_from(self, key: str, given: Any) -> NDArray[Any]:
        """(heads, choices), or a batch of them, from a dict by action. One that is left out is free."""
        if not hasattr(given, "keys"):
            raise InputError(f"{key} is {shown(given)}: give a dict, with a mask under an action's name.")
        places, mask = self.mask_places, self.real_choices.copy()
        for name in given.keys() - places.keys():
            raise no_such_part(key, name, places)
        if not given:
            return mask
        arrays = {name: (as_numbers(f"{key}[{name!r}]", given[name]), places[name].shape) for name in given}
        values = side_by_side(key, arrays)
        masks = np.tile(mask.ravel(), (*values.shape[:-1], 1))
        masks[..., np.concatenate([places[name].ravel() for name in given])] = values
        return masks.reshape(*values.shape[:-1], *self.mask_shape)

    @cached_property
    def real_choices(self) -> NDArray[Any]:
        """The mask that rules out only padding."""
        return real_choices({"counts": self.sizes})

    def resized(self, entities: int) -> Self:
        """The same for another number of entities."""
        for name, item in self.actions.layout.items():
            if item["each"] and any(map(np.ndim, item["options"].values())):
                raise InputError(
                    f"The bounds of {name!r} are arrays for {self.entities} entities, and there are "
                    f"{entities}: in the model, give those bounds as the names of entity arrays."
                )
        parts, actions = self.parts.resized(entities), self.actions.resized(entities) or None
        hints = replace(self.hints, named_parts=parts, named_actions=actions)
        return replace(
            self, observation_size=Parts(parts).size, heads=Parts(actions).size or self.heads, hints=hints
        )

    def as_dict(self) -> dict[str, Any]:
        """The form that a checkpoint holds."""
        return {item.name: getattr(self, item.name) for item in fields(self)} | {
            "hints": self.hints.as_dict()
        }

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        arguments: dict[str, Any] = data | {"hints": Hints.from_dict(data["hints"])}
        return cls(**arguments)
