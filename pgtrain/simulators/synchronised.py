"""Streams that keep two policies' paths alike, so that their difference shows through little noise.

On one plain stream, two paths part for good as soon as their events come in another order: the number that
timed an arrival on one times a service on the other. Here each source of chance has a stream of its own, so
the n-th job of a class needs the same work on both. The law of each path is unchanged.
"""

from pgtrain.abilities import NumbersItsStreams, provides
from pgtrain.core.checks import whole
from pgtrain.env import Array, Env, lists_events, scratch
from pgtrain.simulators.description import Description
from pgtrain.simulators.streams import Stream, uniform_at

SPACING = 2**44 + 12_345
LEAST_WORK = 1e-300


class NumberedStreams(Stream):
    """They begin anew at each `seek`, which also moves `counter` on to where the next set will begin."""

    def __init__(self, count: int) -> None:
        self.positions, self.current = scratch(count, int), scratch(1, int)
        super().__init__()

    def seek(self, counter: int) -> None:
        self.begin(counter)

    def begin(self, counter: int) -> None:
        for stream in range(len(self.positions)):
            self.positions[stream] = counter + stream * SPACING
        self.counter[0], self.current[0] = int(uniform_at(counter) * 2.0**62), 0

    def use_stream(self, stream: int) -> None:
        self.current[0] = stream % len(self.positions)

    def random(self) -> float:
        self.positions[self.current[0]] += 1
        return uniform_at(self.positions[self.current[0]])

    real = random


class RacingStreams(NumberedStreams):
    """For events with rates. Each has an exponential amount of work to do, and the first to finish is picked.

    This is the next reaction method (Anderson, 2007), used for common random numbers as by Rathinam, Sheppard
    and Khammash (2010). Every `pick` is taken for a choice of event.
    """

    def __init__(self, events: int) -> None:
        self.work, self.paces = scratch(events), scratch(events)
        super().__init__(events + 1)

    def seek(self, counter: int) -> None:
        self.begin(counter)
        for event in range(len(self.work)):
            self.renew(event)

    def renew(self, event: int) -> None:
        self.current[0] = event + 1
        self.work[event] = self.exponential(1.0) + LEAST_WORK
        self.current[0] = 0

    def pick(self, weights: Array, total: float) -> int:
        for event in range(len(self.work)):
            self.paces[event] = weights[event] / self.work[event]
        first, fastest = 0, self.paces[0]
        for event in range(1, len(self.work)):
            first = event if self.paces[event] > fastest else first
            fastest = max(self.paces[event], fastest)
        time = 1.0 / max(fastest, LEAST_WORK)
        for event in range(len(self.work)):
            self.work[event] = max(self.work[event] - time * weights[event], LEAST_WORK)
        self.renew(first)
        return first


def synchronised_stream(mdp: Description) -> Stream:
    """A uniformised model needs nothing more: each of its steps takes one number, for the same purpose."""
    env = mdp.env
    if lists_events(env) and env.continuous_time and not env.total_weight and _only_picks_events(env):
        return RacingStreams(env.events)
    if provides(env, NumbersItsStreams):
        return NumberedStreams(whole(f"{mdp.name}.stream_count()", env.stream_count(), at_least=1))
    return Stream()


def _only_picks_events(env: Env) -> bool:
    """A user's own `reset` or `step` may pick among other things."""
    return not env.defines("reset") and type(env).step.__module__.startswith("pgtrain.")
