"""What the compiled actors of every kind of action share."""

from pgtrain.env import Array, Rule
from pgtrain.simulators.stepper import EnvStepper
from pgtrain.simulators.streams import Stream


class BaseActor:
    rule: Rule
    greedy: bool | int
    logits: Array
    logit_gradient: Array

    def choose(self, stepper: EnvStepper) -> None:
        """Fill the stepper's action. Its mask must be current."""
        self.rule.logits(stepper.observe(), self.logits)
        if self.greedy:
            self.mode(stepper.mask, stepper.action)
        else:
            self.sample(stepper.mask, stepper.policy_rng, stepper.action)

    def add_score(self, stepper: EnvStepper, trace: Array) -> None:
        """Add ∇ log μ(action) to `trace`, after `choose`."""
        self.set_log_prob_gradient(stepper.action, 1.0)
        self.rule.backward(stepper.observation, self.logit_gradient, trace)  # type: ignore[attr-defined]

    def mode(self, mask: Array, action: Array) -> None:
        raise NotImplementedError

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        raise NotImplementedError

    def set_log_prob_gradient(self, action: Array, weight: float) -> None:
        raise NotImplementedError
