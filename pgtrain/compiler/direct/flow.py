"""Where branches meet: a variable that differs among them gets one type, and a φ node."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

from pgtrain.compiler.direct.values import Emitter, Value, View, is_constant, is_scalar
from pgtrain.compiler.llvm_parts import keep_rolled

Variables = dict[str, Any]
LOST = object()
"""What a variable holds if its values cannot be joined. That matters only if it is read."""


class Exit(NamedTuple):
    """A block that has yet to be told where it leads, and the variables at its end."""

    block: Any
    variables: Variables


class Flow:
    def __init__(self, emitter: Emitter) -> None:
        self.emitter, self.builder = emitter, emitter.builder

    def leave(self, variables: Variables) -> Exit:
        return Exit(self.builder.block, dict(variables))

    def fork(self, condition: Any) -> tuple[Any, Any]:
        """The blocks for when it holds, and when it does not. Writing goes on in the first."""
        blocks = self.builder.append_basic_block(), self.builder.append_basic_block()
        self.builder.cbranch(condition, *blocks)
        self.builder.position_at_end(blocks[0])
        return blocks

    @contextmanager
    def undoable(self) -> Iterator[Callable[[], None]]:
        """Gives a function that removes all the code written since."""
        block, blocks = self.builder.block, self.builder.function.blocks
        count, length = len(blocks), len(block.instructions)

        def undo() -> None:
            del blocks[count:], block.instructions[length:]
            block.terminator = None
            self.builder.position_at_end(block)

        yield undo

    def join(self, exits: Sequence[Exit]) -> Variables:
        """Lead the exits to one block, and go on there."""
        if len(exits) == 1:
            self.builder.position_at_end(exits[0].block)
            return exits[0].variables
        ends, meeting = [item.block for item in exits], self.builder.append_basic_block()
        nodes: list[tuple[Any, list[Any]]] = []

        def node(codes: list[Any]) -> Any:
            self.builder.position_at_end(meeting)
            nodes.append((self.builder.phi(codes[0].type), codes))
            return nodes[-1][0]

        def at_end(place: int, value: Any, kind: Any) -> Any:
            self.builder.position_at_end(ends[place])
            code, ends[place] = self.emitter.code_of(value, kind), self.builder.block
            return code

        def joined(values: Sequence[Any]) -> Any:
            first = values[0]
            if all(_is_same(first, other) for other in values):
                return first
            if all(type(item) is tuple and len(item) == len(first) for item in values):
                parts = tuple(map(joined, zip(*values, strict=True)))
                return LOST if any(part is LOST for part in parts) else parts
            if all(isinstance(item, View) and item.kind == first.kind for item in values):
                return View(first.kind, node([v.data for v in values]), joined([v.shape for v in values]))
            if kind := self.common_kind(values):
                return Value(kind, node([at_end(place, value, kind) for place, value in enumerate(values)]))
            return LOST

        names = dict.fromkeys(name for item in exits for name in item.variables)
        variables = {name: joined([item.variables.get(name, LOST) for item in exits]) for name in names}
        for place, end in enumerate(ends):
            self.builder.position_at_end(end)
            self.builder.branch(meeting)
            for phi, codes in nodes:
                phi.add_incoming(codes[place], end)
        self.builder.position_at_end(meeting)
        return variables

    def common_kind(self, values: Sequence[Any]) -> Any:
        """The type that holds all of these, if they are numbers."""
        if not all(map(is_scalar, values)):
            return None
        first, *others = dict.fromkeys(map(self.emitter.kind_of, values))
        return self.emitter.typing.unify_types(first, *others) if others else first

    def loop(
        self,
        variables: Variables,
        assigned: set[str],
        body: Callable[[Variables], Variables | None],
        is_short: bool,
    ) -> None:
        """`body` writes one round, and gives the variables for the next, if there is one.

        A variable that a round widens, as from 0 to 0.5, has the round written again with the wider type.
        """
        kinds = {name: self.common_kind([variables[name]]) for name in variables if name in assigned}
        with self.undoable() as undo:
            while True:
                carried = {name: kind for name, kind in kinds.items() if kind}
                firsts = {name: self.emitter.code_of(variables[name], kind) for name, kind in carried.items()}
                before, header = self.builder.block, self.builder.append_basic_block()
                self.builder.branch(header)
                self.builder.position_at_end(header)
                nodes = {
                    name: Value(kind, self.builder.phi(firsts[name].type)) for name, kind in carried.items()
                }
                after = body(variables | dict.fromkeys(kinds, LOST) | nodes)
                needed = {
                    name: self.common_kind([node, (after or nodes)[name]]) for name, node in nodes.items()
                }
                if needed == carried:
                    break
                kinds |= needed
                undo()
        for name, node in nodes.items():
            node.code.add_incoming(firsts[name], before)
        if after is not None:
            nexts = {name: self.emitter.code_of(after[name], kind) for name, kind in carried.items()}
            for name, node in nodes.items():
                node.code.add_incoming(nexts[name], self.builder.block)
            jump = self.builder.branch(header)
            if not is_short:
                keep_rolled(jump)


def _is_same(one: Any, other: Any) -> bool:
    return one is other or (is_constant(one) and repr(one) == repr(other))
