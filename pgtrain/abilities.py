"""What a model may offer beyond `Env`. It has an ability once it defines the first method; none needs a base.

Only `interrupted` is compiled. The rest are ordinary Python, and those that take `states` get one a row.
With named parts, `strays` and `name_states` get a dict of those. The rest see the parts end to end.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeGuard, TypeVar

from pgtrain.env import Array, Env
from pgtrain.spaces import Hints

Ability = TypeVar("Ability")


def provides(env: Env, ability: Callable[..., Ability]) -> TypeGuard[Ability]:
    return env.defines(next(name for name in vars(ability) if not name.startswith("_")))


class ListsStarts(Protocol):
    def starts(self) -> tuple[Array, Array]:
        """For exact answers: the first states that `reset` can draw, and their chances."""


class Unbounded(Protocol):
    def cut_off(self, max_states: int) -> Env | None:
        """A finite version for exact answers: the model itself if it is finite, or None if none fits."""

    def at_cut(self, states: Array, actions: Array) -> Array:
        """On that version: the rows in which it behaves unlike the real model."""


class DefiesListing(Protocol):
    def why_not_listable(self) -> str | None:
        """Why it has no exact model under its present settings, in its user's terms. None if it may have."""


class DetectsRunaways(Protocol):
    def strays(self, states: Any) -> Array:
        """Which of these states only an unstable policy reaches. Training restarts a path that is in one."""


class ValidatesStates(Protocol):
    def holds(self, state: Array) -> bool:
        """Whether a state that a user typed is one of the model's."""


class VariesTruncation(Protocol):
    def truncation_levels(self) -> Sequence[int]:
        """Values of a dataclass field `truncation_level` for a diagnosis to try."""


class Interrupts(Protocol):
    def interrupted(self, state: Array) -> bool:
        """Whether the episode is cut short here, as by a time limit, although it could have gone on."""


class NumbersItsStreams(Protocol):
    def stream_count(self) -> int:
        """How many sources of chance `step` tells apart with `rng.use_stream`."""


class HintsAtPolicies(Protocol):
    def policy_hints(self) -> Hints:
        """What a policy may build on, such as the features that suit the observations."""


class NamesStates(Protocol):
    def name_states(self, states: Any) -> list[str]:
        """What a decision table calls these states, in place of their observations."""


class DrawsPolicies(Protocol):
    def draw(self, panel: Any, probs: Callable[[Array], Array]) -> None:
        """Picture a policy on a Matplotlib panel. `probs` maps states to (states, heads, choices)."""


class TakesTurns(Protocol):
    """For a model of another library's, whose episodes or copies are not independent."""

    def episodes_in_a_row(self) -> bool:
        """Whether a score must play all its episodes one after another, on one path."""

    def most_paths(self) -> int | None:
        """How many paths can be stepped side by side at full speed, if there is a limit."""


def paths_for(env: Env, wanted: int) -> int:
    """`wanted`, or as many paths as the model can step side by side."""
    return min(wanted, env.most_paths() or wanted) if provides(env, TakesTurns) else wanted
