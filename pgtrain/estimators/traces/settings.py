"""The settings of `algo=regenerative`, `online`, `discounted` and `truncated`."""

from dataclasses import dataclass

from pgtrain.core.checks import flag, number, one_of, optional, setting
from pgtrain.estimators.learner import Learner, Setup
from pgtrain.estimators.traces.learner import TraceLearner
from pgtrain.estimators.traces.options import TraceOptions
from pgtrain.estimators.traces.recursion import Decay


@dataclass(kw_only=True)
class Traces(TraceOptions):
    """Any of the four."""

    def learner(self, setup: Setup) -> Learner:
        return TraceLearner(self, setup)


@dataclass(kw_only=True)
class Regenerative(Traces):
    """An unbiased gradient from whole cycles between visits to a regeneration state, where cycles are short.

    Example:
        >>> Regenerative(adaptive=False, step_size=0.01).update
        'cycle'
    """

    update: str = setting("cycle", one_of, choices=("step", "cycle"))


@dataclass(kw_only=True)
class Online(Traces):
    """The unbiased trace of `Regenerative`, with θ moving at every step.

    Example:
        >>> Online(adaptive=False, eta=0.05).update
        'step'
    """


@dataclass(kw_only=True)
class Discounted(Traces):
    """A trace that decays by α a step: less variance, for a bias of order (1 − α) × the mixing time.

    It needs nothing of the model, and suits a small policy on a cheap simulator.

    Args:
        discount: α. By default a trace lasts, on average, eight times the model's `mixing_steps`.
        reset: whether a regeneration state restarts the trace. Without that, this is GPOMDP.

    Example:
        >>> Discounted(discount=0.99).reset
        True
    """

    discount: float | None = setting(None, number, at_least=0, at_most=1)
    reset: bool = setting(True, flag)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.reset:
            optional(number, "algo.discount", self.discount, at_least=0, below=1)

    @property
    def may_shorten_traces(self) -> bool:
        return self.discount is None and not self.critic

    def decay(self) -> Decay:
        return Decay(self.discount, self.reset, truncates=False, memory=self.trace_steps or 1.0)


@dataclass(kw_only=True)
class Truncated(Traces):
    """A trace that restarts anywhere in the model's set S*, for a system that often returns to like states.

    Args:
        discount: α, if the trace is to decay as well.

    Example:
        >>> Truncated(optimizer="adam").discount
        1.0
    """

    discount: float = setting(1.0, number, at_least=0, at_most=1)

    @property
    def may_shorten_traces(self) -> bool:
        return self.discount == 1 and not self.critic

    def decay(self) -> Decay:
        is_brief = self.leans_on_critic and self.discount == 1
        return Decay(1 - 1 / self.trace_steps if is_brief else self.discount, resets=True, truncates=True)
