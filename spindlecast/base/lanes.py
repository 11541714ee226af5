"""Numbers side by side in the processor's vector registers, for the few loops that keep their state there.

The compiler makes vector instructions of a loop across channels by itself, but then loads and stores every value at
each step. Lanes are added, subtracted and multiplied as numbers are, with each other or with one number.
"""

import operator
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable


class LanesType(types.Type):
    def __init__(self, number: Any, count: int) -> None:
        self.number, self.count = number, count
        super().__init__(f"Lanes({number}, {count})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager[kind.number].get_value_type(), kind.count))


@intrinsic(prefer_literal=True)
def load(_: Any, row: Any, count: Any) -> Any:
    """The first numbers of a contiguous array, unchecked. count: a constant, and a power of two."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_first(context, builder, row, values[0], signature.return_type), align=1)

    return LanesType(row.dtype, count.literal_value)(row, count), emit


@intrinsic
def store(_: Any, row: Any, lanes: Any) -> Any:
    """Write them to the first numbers of a contiguous array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[1], _first(context, builder, row, values[0], lanes), align=1)

    return types.void(row, lanes), emit


@intrinsic
def add_product(_: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """`total + factor * lanes`, in one instruction where the processor has that."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, name = values[0].type, f"llvm.fmuladd.v{total.count}f{total.number.bitwidth}"
        function = cgutils.get_or_insert_function(builder.module, ir.FunctionType(vector, [vector] * 3), name)
        return builder.call(function, [_spread(context, builder, values[1], factor, total), values[2], values[0]])

    return total(total, factor, total), emit


def _first(context: Any, builder: Any, kind: Any, row: Any, lanes: LanesType) -> Any:
    assert kind.layout == "C" and kind.dtype == lanes.number
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, context.get_value_type(lanes).as_pointer())


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: LanesType) -> Any:
    if kind == lanes:
        return value
    vector, index = context.get_value_type(lanes), ir.IntType(32)
    first = builder.insert_element(vector(ir.Undefined), context.cast(builder, value, kind, lanes.number), index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, lanes.count)(None))


def _define(operation: Any, instruction: str) -> None:
    """For lanes on the left, and lanes or a number on the right."""

    @type_callable(operation)
    def type_it(_: Any) -> Any:
        return lambda lanes, other: lanes if isinstance(lanes, LanesType) else None

    @lower_builtin(operation, LanesType, types.Any)
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, other = signature.args
        return getattr(builder, instruction)(values[0], _spread(context, builder, values[1], other, lanes))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
