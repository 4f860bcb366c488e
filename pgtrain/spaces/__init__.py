"""All that a policy knows of its environment. It is plain data, and goes into the checkpoint."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

from pgtrain.spaces.layout import Layout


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
        return list((self.hints.action_layout or {}).get("counts", [self.choices] * self.heads))

    def as_dict(self) -> dict[str, Any]:
        """The form that a checkpoint holds."""
        return vars(self) | {"hints": self.hints.as_dict()}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        arguments: dict[str, Any] = data | {"hints": Hints.from_dict(data["hints"])}
        return cls(**arguments)
