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

    def log_prob(self, action: Array) -> float:
        """log μ(action), after `sample` or `normalise_all`. The product of many chances would underflow."""
        total = 0.0
        for head in range(len(self.logits)):
            total += self.head_log_prob(head, action)
        return total

    def set_log_prob_gradient(self, action: Array, weight: float) -> None:
        """Set the gradient in the logits to weight · ∂ log μ(action)."""
        for head in range(len(self.logits)):
            self.set_head_gradient(head, action, weight)

    def write_log_probs(self, action: Array, out: Array) -> None:
        """Each head's term of `log_prob`."""
        for head in range(len(self.logits)):
            out[head] = self.head_log_prob(head, action)

    def set_gradient(self, mask: Array, action: Array, weights: Array, bonus: float, barrier: float) -> None:
        """Set it to that of Σ weight · a head's log μ + bonus · entropy + barrier · the barrier."""
        for head in range(len(self.logits)):
            self.set_head_gradient(head, action, weights[head])
        if bonus:
            self.add_entropy_gradient(bonus)
        if barrier:
            self.add_barrier_gradient(mask, barrier)

    def chance_of_acting(self, head: int) -> float:
        """That of an action other than 0, for those that wait on it."""
        return 1.0

    def mode(self, mask: Array, action: Array) -> None:
        raise NotImplementedError

    def sample(self, mask: Array, rng: Stream, action: Array) -> None:
        raise NotImplementedError

    def head_log_prob(self, head: int, action: Array) -> float:
        raise NotImplementedError

    def set_head_gradient(self, head: int, action: Array, weight: float) -> None:
        raise NotImplementedError

    def add_entropy_gradient(self, weight: float) -> None:
        raise NotImplementedError

    def add_barrier_gradient(self, mask: Array, weight: float) -> None:
        raise NotImplementedError
