"""What a guard needs of machine code, and plain Python cannot say."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pgtrain.compiler import structs
from pgtrain.compiler.fields import FIELDS, StructType
from pgtrain.compiler.llvm_parts import WORD


def _write_copy(context: Any, builder: Any, kinds: Any, tables: Any) -> None:
    for name in FIELDS[kinds[0].name]:
        fields = [FIELDS[kind.name][name] for kind in kinds]
        if isinstance(fields[0].type, StructType) or any(field.is_scratch for field in fields):
            places = zip(tables, fields, strict=True)
            target, source = (
                builder.load(structs.cell(builder, table, field.slot, WORD.as_pointer()))
                for table, field in places
            )
            if isinstance(fields[0].type, StructType):
                _write_copy(context, builder, [field.type for field in fields], [target, source])
            else:
                size = context.get_abi_sizeof(context.get_data_type(fields[0].type.dtype))
                cgutils.raw_memcpy(builder, target, source, WORD(int(np.prod(fields[0].shape))), size)  # type: ignore[arg-type]


def _copy_scratch(typing: Any, target: Any, source: Any) -> Any:
    """Between two objects of one class: each array that is a scratch array in either."""

    def write(context: Any, builder: Any, signature: Any, tables: Any) -> Any:
        _write_copy(context, builder, [target, source], tables)
        return context.get_dummy_value()

    return types.none(target, source), write


def _succeeds(typing: Any, method: Any, argument: Any) -> Any:
    """Call the method, and say whether it returned without raising."""
    called = method.get_call_type(typing, [argument], {}).as_function()
    compiled = method.function.dispatcher.overloads[called.args]

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.add_linking_libs([compiled.library])
        status, _ = context.call_internal_no_propagate(builder, compiled.fndesc, called, values)
        return builder.not_(status.is_error)

    return types.boolean(method, argument), write


def _is_rare(typing: Any, condition: Any) -> Any:
    """The condition, with word to LLVM that it seldom holds."""

    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [values[0], cgutils.false_bit])

    return types.boolean(types.boolean), write


def _call_back(typing: Any, address: Any, one: Any, other: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], ir.FunctionType(WORD, [WORD, WORD]).as_pointer())
        return builder.call(function, values[1:])

    return types.int64(types.int64, types.int64, types.int64), write


copy_scratch: Callable[[Any, Any], None] = intrinsic(_copy_scratch)
succeeds, is_rare, call_back = intrinsic(_succeeds), intrinsic(_is_rare), intrinsic(_call_back)


_sched_yield = types.ExternalFunction("sched_yield", types.int32())


def offer_the_core() -> None:
    _sched_yield()
