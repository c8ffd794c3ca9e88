"""How compiled code sees a kernel object: as one pointer to a table of its fields.

How it works. Passed as a tuple, a kernel object would have all its arrays copied, and a reference
to each counted, at every call. That takes longer than the arithmetic. So a ``Handle`` lays the
fields out as 64-bit words, and keeps them alive from Python. A number is one word, and so is the
address of another handle. An array is its address and then its shape.

Compiled code therefore only borrows these arrays. A kernel must not return one, but a copy.
"""

from functools import cache
from typing import Any, Final

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.typing import templates
from numba.np import arrayobj

from . import kernels

_WORD: Final = ir.IntType(64)


class HandleType(types.Type):  # type: ignore[misc]
    """Numba's type for a handle to one class of kernel, with the type of each of its fields."""

    def __init__(self, kind: type, fields: tuple[tuple[str, Any], ...]) -> None:
        super().__init__(f"{kind.__module__}.{kind.__name__}{fields}")
        self.kind = kind
        self.fields = dict(fields)

    def first_word_of(self, name: str) -> int:
        """Where this field begins in the table."""
        position = 0
        for other_name, field in self.fields.items():
            if other_name == name:
                break
            position += 1 + getattr(field, "ndim", 0)  # an array's shape follows its address
        return position


# There are two, as Numba keeps one set of options for all methods of one name on a class of types.


class LargeHandleType(HandleType):
    """Of a ``kernel``, whose methods are called."""


class SmallHandleType(HandleType):
    """Of a ``small_kernel``, whose methods are copied into their callers."""


def type_class_of(kind: type) -> type[HandleType]:
    return SmallHandleType if kind in kernels.INLINED else LargeHandleType


@cache
def _handle_type(kind: Any, member_types: tuple[Any, ...]) -> HandleType:
    fields = tuple(zip(kind._fields, member_types, strict=True))
    type_class = type_class_of(kind)
    return type_class(kind, fields)


@cache
def _array_type(dtype: np.dtype[Any], dimensions: int) -> Any:
    return types.Array(numba.from_dtype(dtype), dimensions, "C")


class Handle:
    """The table of one kernel object's fields. Compiled code gets its ``address``."""

    def __init__(self, kind: Any, members: tuple[Any, ...]) -> None:
        self._members = members  # the table points into them, so they must stay alive
        self._words = np.array([word for member in members for word in _words_of(member)], np.int64)
        self.address: int = self._words.ctypes.data
        self._numba_type_ = _handle_type(kind, tuple(map(_type_of, members)))


def handle_to(value: Any) -> Any:
    """What a compiled function takes in place of a value that an interpreted one would."""
    if hasattr(value, "for_compiler"):
        value = value.for_compiler()
    if isinstance(value, list):
        return np.array(value, dtype=float)
    if not hasattr(value, "_fields"):
        return value
    kind = type(value)
    members = tuple(map(handle_to, value))
    if kind in kernels.CLASSES:
        return Handle(kind, members)
    return kind(*members)  # a NamedTuple that is only data


def _type_of(member: Any) -> Any:
    """As ``numba.typeof``, but many times as fast."""
    if isinstance(member, Handle):
        return member._numba_type_
    if isinstance(member, np.ndarray):
        return _array_type(member.dtype, member.ndim)
    if isinstance(member, float):
        return types.float64
    if isinstance(member, bool):
        return types.boolean
    return types.int64


def _words_of(member: Any) -> list[int]:
    if isinstance(member, Handle):
        return [member.address]
    if isinstance(member, np.ndarray) and member.flags.c_contiguous:
        return [member.ctypes.data, *member.shape]
    if isinstance(member, float):
        return [int(np.float64(member).view(np.int64))]
    if isinstance(member, int):
        return [int(member)]
    raise TypeError(f"a kernel's field cannot be {member!r}")


# The rest teaches Numba to read such a table.


@extending.register_model(LargeHandleType)
@extending.register_model(SmallHandleType)
class _HandleModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, handle: HandleType) -> None:
        super().__init__(manager, handle, _WORD.as_pointer())


@extending.unbox(HandleType)  # type: ignore[untyped-decorator]
def _from_python(handle: HandleType, value: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(value, "address")
    pointer = call.builder.bitcast(call.pyapi.long_as_voidptr(address), _WORD.as_pointer())
    call.pyapi.decref(address)
    return extending.NativeValue(pointer)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):  # type: ignore[misc]
    key = HandleType

    def generic_resolve(self, handle: HandleType, name: str) -> Any:
        return handle.fields.get(name)


@extending.lower_getattr_generic(HandleType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, handle: HandleType, table: Any, name: str) -> Any:
    """Write the LLVM code that loads one field from the table."""
    field = handle.fields[name]
    first = handle.first_word_of(name)

    def word(offset: int) -> Any:
        return builder.load(cgutils.gep(builder, table, first + offset))

    if isinstance(field, types.Array):
        entry = context.get_data_type(field.dtype)
        size = context.get_abi_sizeof(entry)
        array_class = context.make_array(field)
        array = array_class(context, builder)
        shape = [word(1 + axis) for axis in range(field.ndim)]
        strides = [_WORD(size)]
        for length in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], length))
        data = builder.inttoptr(word(0), entry.as_pointer())
        arrayobj.populate_array(array, data, shape, strides, itemsize=size, meminfo=None)
        return array._getvalue()
    if isinstance(field, HandleType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    if isinstance(field, types.Float):
        return builder.bitcast(word(0), ir.DoubleType())
    return context.cast(builder, word(0), types.int64, field)
