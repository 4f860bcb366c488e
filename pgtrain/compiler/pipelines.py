"""The steps from a Python function to machine code, for a helper and for a kernel.

They replace parts of Numba's internals, so try any new version of it against the tests.
"""

import dis
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import FunctionType
from typing import Any

import numba

from pgtrain.compiler.checking import checked, refuse
from pgtrain.compiler.direct.translation import DECLINED, translated
from pgtrain.compiler.errors import FAILURES, UNFAITHFUL
from pgtrain.compiler.kinds import is_number
from pgtrain.compiler.sources import AS_TYPED, SOURCE


def _library(state: Any, name: str, is_tidy: bool) -> Any:
    """Numba optimises each function as it arrives. For tidy code, once at the end is enough."""
    state.library = library = (codegen := state.targetctx.codegen()).create_library(name)
    if is_tidy:
        library._optimize_functions = lambda module: setattr(module, "data_layout", codegen._data_layout)
    return library


class ForKernels(numba.core.compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: FunctionType) -> Any:
        _library(self.state, function.__qualname__, is_tidy=True).enable_object_caching()
        return super().compile_extra(function)


class ForInlining(numba.core.compiler.Compiler):  # type: ignore[misc]
    """Stops at LLVM's code. A helper needs no machine code of its own, and its loops are best left alone
    until it is inlined, when their lengths are known.
    """

    def compile_extra(self, function: FunctionType) -> Any:
        try:
            return self._as_helper(
                partial(translated, function.__globals__[SOURCE], self.state), is_tidy=True
            )
        except Exception as reason:  # If the function is at fault, Numba will say how.
            DECLINED.setdefault(function.__qualname__, repr(reason))
        as_typed = function.__globals__.get(AS_TYPED)
        return self._by_numba(function) if as_typed is None else self._either(function, as_typed)

    def _either(self, rewritten: FunctionType, as_typed: Callable[[], FunctionType]) -> Any:
        """A user's function as it was rewritten or, failing that, as it was typed."""
        state, code = self.state, rewritten.__globals__[SOURCE].__code__
        state.targetctx = checked(state.targetctx, code)
        if any(step.opname == "PUSH_EXC_INFO" for step in dis.get_instructions(rewritten)):
            refuse("compiled code cannot catch an error here: test for the case with an if")
        spare = type(self)(
            state.typingctx, state.targetctx, None, state.args, state.return_type, state.flags, state.locals
        )
        if any(isinstance(kind, numba.types.List) and not is_number(kind.dtype) for kind in state.args):
            return spare._by_numba(as_typed())  # The caller's list could take an array out of the room.
        FAILURES.pop(code, None)
        try:
            return self._by_numba(rewritten)
        except Exception as error:  # On unusual code Numba raises all sorts.
            if UNFAITHFUL not in str(error):
                with suppress(Exception):
                    return spare._by_numba(as_typed())
            FAILURES[code] = state, error
            # Numba remembers only this kind of failure, and each caller would try again after any other.
            raise numba.core.errors.TypingError(f"{type(error).__name__}: {error}") from error

    def _by_numba(self, function: FunctionType) -> Any:
        return self._as_helper(partial(super().compile_extra, function), is_tidy=False)

    def _as_helper(self, write: Callable[[], Any], is_tidy: bool) -> Any:
        context, library = self.state.targetctx, _library(self.state, "helper", is_tidy)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.flags.no_compile = True
        result = write()._replace(entry_point=object().__dir__)  # A unique key.
        context.insert_user_function(result.entry_point, result.fndesc, [library])
        return result
