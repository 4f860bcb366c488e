"""The contract of a twin: a policy's forward and backward pass in code that Numba can compile."""

from pgtrain.env import Array, Rule, Spaces, scratch

BLOCK_ROWS = 16


class Twin(Rule):
    """One observation at a time."""

    def backward(self, observation: Array, pull: Array, trace: Array) -> None:
        """Add Σ pull · ∇logits to `trace`. It follows a call of `logits` on the same observation."""
        raise NotImplementedError


class Block:
    """Several observations at once: `put` each, `forward`, `get`; then `set_pull` on each, `backward`."""

    def prepare(self) -> None:
        """Catch up with the parameters. Call it before `backward` whenever they have changed."""

    def put(self, row: int, observation: Array) -> None:
        raise NotImplementedError

    def forward(self, count: int) -> None:
        """Work out the logits of the first `count` rows."""

    def get(self, row: int, logits: Array) -> None:
        raise NotImplementedError

    def set_pull(self, row: int, pull: Array) -> None:
        raise NotImplementedError

    def backward(self, count: int, gradient: Array) -> None:
        """Add Σ pull · ∇logits over the first `count` rows to `gradient`."""
        raise NotImplementedError


class RowByRow(Block):
    """Any twin as a block."""

    def __init__(self, twin: Twin, spaces: Spaces, rows: int) -> None:
        self.twin = twin
        self.observations = scratch((rows, spaces.observation_size))
        self.pulls = scratch((rows, spaces.heads, spaces.choices))
        self.logits = scratch((spaces.heads, spaces.choices))

    def put(self, row: int, observation: Array) -> None:
        for index in range(len(observation)):
            self.observations[row, index] = observation[index]

    def get(self, row: int, logits: Array) -> None:
        self.twin.logits(self.observations[row], logits)

    def set_pull(self, row: int, pull: Array) -> None:
        for head in range(len(pull)):
            for choice in range(pull.shape[1]):
                self.pulls[row, head, choice] = pull[head, choice]

    def backward(self, count: int, gradient: Array) -> None:
        for row in range(count):
            self.twin.logits(self.observations[row], self.logits)
            self.twin.backward(self.observations[row], self.pulls[row], gradient)
