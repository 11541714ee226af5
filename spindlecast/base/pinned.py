"""Hands a kernel its state without the cost of looking at that state anew in every call.

numba takes about 0.3 µs for each field of a `NamedTuple` that it is given, to find its type and convert it. For a live
block of two samples, that is more than the arithmetic. A `Pinned` tuple is converted once, and the result is kept.
"""

from typing import Any, Generic, TypeVar

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import NativeValue, make_attribute_wrapper, models, register_model, unbox

State = TypeVar("State")
ROOM = 4096  # bytes for the converted tuple; an array takes 56 to 88


class Pinned(Generic[State]):
    """A tuple of arrays and numbers, for functions that are decorated with `compiled.kernel`.

    Python and the kernels both read it as `value`, and both may write into its arrays.
    """

    def __init__(self, value: State) -> None:
        self.value = value
        self._numba_type_ = PinnedType(numba.typeof(value))
        self._converted = np.zeros(1 + ROOM // 8, np.int64)  # the first word tells whether the rest has been written
        self._address = self._converted.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.value,)  # a copy must not point to the original's arrays


class PinnedType(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Pinned({content})")

    @property
    def key(self) -> Any:
        return self.content


@register_model(PinnedType)
class _PinnedModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: PinnedType) -> None:
        super().__init__(manager, kind, [("value", kind.content)])


make_attribute_wrapper(PinnedType, "value", "value")


@unbox(PinnedType)
def _unbox(kind: PinnedType, pinned: Any, c: Any) -> Any:
    """Emit the code that converts the tuple at its first use, and afterwards only loads the result."""
    layout = c.context.get_value_type(kind.content)
    assert not c.context.enable_nrt, "Only a kernel can take pinned state."
    assert c.context.get_abi_sizeof(layout) <= ROOM

    number = c.pyapi.object_getattr_string(pinned, "_address")
    is_written = c.builder.bitcast(c.pyapi.long_as_voidptr(number), cgutils.intp_t.as_pointer())
    c.pyapi.decref(number)
    converted = c.builder.bitcast(c.builder.gep(is_written, [cgutils.intp_t(1)]), layout.as_pointer())
    with c.builder.if_then(cgutils.is_null(c.builder, c.builder.load(is_written))):
        value = c.pyapi.object_getattr_string(pinned, "value")
        c.builder.store(c.unbox(kind.content, value).value, converted)
        c.builder.store(cgutils.intp_t(1), is_written)
        c.pyapi.decref(value)

    struct = cgutils.create_struct_proxy(kind)(c.context, c.builder)
    struct.value = c.builder.load(converted)
    return NativeValue(struct._getvalue())
