"""Hands a kernel its state as one address, so that neither Python nor numba has to look at it for each call.

State is a tuple of arrays and constants. What changes and is only one number lives in a `record`, which Python and the
kernels both read and write by name.
"""

import ctypes
from functools import cache
from typing import Any, Generic, TypeVar, dataclass_transform, get_type_hints

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.types.containers import BaseTuple
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, lower_getattr, models, register_model, typeof_impl, unbox

from spindlecast.base.block import Array

State = TypeVar("State")
Declared = TypeVar("Declared", bound=type)
NUMBERS = {bool: ctypes.c_bool, int: ctypes.c_int64, float: ctypes.c_double}


@dataclass_transform()
def record(declared: Declared) -> Declared:
    """Make a class of numbers that is declared as a dataclass is, and has no methods. Fields are 0 by default."""
    fields = [(name, NUMBERS[kind]) for name, kind in get_type_hints(declared).items()]
    defaults = {name: getattr(declared, name, 0) for name, _ in fields}

    def fill(self: Any, **values: Any) -> None:
        for name, value in (defaults | values).items():
            setattr(self, name, value)

    def reduce(self: Any) -> tuple[Any, ...]:
        return type(self).from_buffer_copy, (bytes(self),)

    members = {"_fields_": fields, "__slots__": (), "__init__": fill, "__reduce__": reduce}
    members |= {"__doc__": declared.__doc__, "__module__": declared.__module__}
    made: Any = type(declared.__name__, (ctypes.Structure,), members)
    kind = numba.from_dtype(np.dtype(made))
    typeof_impl.register(made)(lambda *_: kind)
    return made


def reset(numbers: Any, **values: Any) -> None:
    """Give the fields of a record these values, and the others their defaults."""
    numbers.__init__(**values)


class AsBytes:
    """An array that a kernel is to see as (n_rows, n_bytes), so that one kernel serves for all types and shapes."""

    _numba_type_ = types.uint8[:, ::1]

    def __init__(self, array: Array) -> None:
        self.array = array


class Pinned(Generic[State]):
    """A tuple of arrays, numbers, records and further such tuples, for the kernels of `compiled.py`.

    Python and the kernels both read it as `value`, and both may write into its arrays and records. No array in it may
    be a view of one that is used elsewhere, or a copy of the pipeline would have two arrays in place of one.
    """

    def __init__(self, value: State) -> None:
        self._numba_type_ = PinnedType(numba.typeof(value))
        self._memory = (_layout(self._numba_type_.content) * 1)()
        self.address = ctypes.addressof(self._memory)
        self.replace(value)

    def replace(self, value: State) -> None:
        """Take another tuple of the same types, at the same address."""
        self.value, self._memory[0] = value, _words(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.value,)  # a copy must not point to the original's arrays


class PinnedType(types.Type):
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Pinned({content})")

    @property
    def key(self) -> Any:
        return self.content


@cache
def _layout(kind: Any) -> Any:
    """The C type of a value as numba's code holds it."""
    if isinstance(kind, types.Array):
        return ctypes.c_ssize_t * (5 + 2 * kind.ndim)
    if isinstance(kind, BaseTuple):
        fields = [(f"field{number}", _layout(field)) for number, field in enumerate(kind)]
        return type("Fields", (ctypes.Structure,), {"_fields_": fields})
    if isinstance(kind, PinnedType | types.Record):
        return ctypes.c_void_p
    return np.ctypeslib.as_ctypes_type(np.dtype(str(kind)))


def _words(value: Any) -> Any:
    """What fills that type. An array begins with its two owners, of which a kernel knows nothing."""
    if isinstance(value, AsBytes):
        return _words(value.array.reshape(len(value.array), -1, copy=False).view(np.uint8))
    if isinstance(value, np.ndarray):
        return (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
    if isinstance(value, tuple):
        return tuple(map(_words, value))
    if isinstance(value, Pinned):
        return value.address
    if isinstance(value, ctypes.Structure):
        return ctypes.addressof(value)
    return value.item() if isinstance(value, np.generic) else value


register_model(PinnedType)(models.OpaqueModel)


@infer_getattr
class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = PinnedType

    def resolve_value(self, kind: PinnedType) -> Any:
        return kind.content


@lower_getattr(PinnedType, "value")
def _load(context: Any, builder: Any, kind: PinnedType, address: Any) -> Any:
    assert not context.enable_nrt, "Only a kernel can take pinned state."
    layout = context.get_value_type(kind.content)
    assert context.get_abi_sizeof(layout) == ctypes.sizeof(_layout(kind.content))
    return builder.load(builder.bitcast(address, layout.as_pointer()))


@unbox(PinnedType)
def _unbox(kind: PinnedType, pinned: Any, c: Any) -> Any:
    number = c.pyapi.object_getattr_string(pinned, "address")
    address = c.builder.bitcast(c.pyapi.long_as_voidptr(number), cgutils.voidptr_t)
    c.pyapi.decref(number)
    return NativeValue(address)
