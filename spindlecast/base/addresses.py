"""What compiled code does by address: calling a station's kernel, and copying or clearing bytes.

A kernel that named the others would be compiled anew for each way of putting them together.
"""

from functools import reduce
from typing import Any

import numba
from numba.core import cgutils, types
from numba.extending import intrinsic


def address_of(kernel: Any, *arguments: Any) -> int:
    """Load or compile a kernel for such arguments, and give the address of its code."""
    signature = tuple(map(numba.typeof, arguments))
    kernel.compile(signature)
    compiled = kernel.overloads[signature]
    assert compiled.signature.return_type.bitwidth == 64, f"{kernel} must return a whole number."
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call(_: Any, code: Any, piece: Any, state: Any) -> Any:
    """Call the kernel at the address `code` with a record, and with the `Pinned` at the address `state`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kinds, convention = (signature.args[1], types.voidptr), context.call_conv
        function = builder.inttoptr(values[0], convention.get_function_type(types.int64, kinds).as_pointer())
        arguments = (values[1], builder.inttoptr(values[2], cgutils.voidptr_t))
        status, result = convention.call_function(builder, function, types.int64, kinds, arguments)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return types.int64(types.int64, piece, types.int64), emit


@intrinsic
def copy_rows(_: Any, target: Any, to: Any, source: Any, start: Any, count: Any) -> Any:
    """Do `target[to : to + count] = source[start : start + count]` for contiguous arrays with alike rows, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, out_of = (context.make_array(signature.args[k])(context, builder, values[k]) for k in (0, 2))
        row_bytes = _row_bytes(builder, into)
        ends = [
            cgutils.pointer_add(builder, array.data, builder.mul(row, row_bytes), cgutils.voidptr_t)
            for array, row in ((into, values[1]), (out_of, values[3]))
        ]
        cgutils.raw_memcpy(builder, *ends, values[4], row_bytes)

    assert target.layout == source.layout == "C" and target.dtype == source.dtype
    return types.void(target, types.int64, source, types.int64, types.int64), emit


@intrinsic
def clear_rows(_: Any, target: Any, count: Any) -> Any:
    """Do `target[:count] = 0` for a contiguous array, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])
        cgutils.memset(builder, array.data, builder.mul(values[1], _row_bytes(builder, array)), 0)

    assert target.layout == "C"
    return types.void(target, types.int64), emit


@intrinsic
def copy_bytes(_: Any, target: Any, source: Any, count: Any) -> Any:
    """Copy so many bytes from one address to another."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, out_of = (builder.inttoptr(address, cgutils.voidptr_t) for address in values[:2])
        cgutils.raw_memcpy(builder, into, out_of, values[2], 1)

    return types.void(types.int64, types.int64, types.int64), emit


def _row_bytes(builder: Any, array: Any) -> Any:
    return reduce(builder.mul, cgutils.unpack_tuple(builder, array.shape)[1:], array.itemsize)
