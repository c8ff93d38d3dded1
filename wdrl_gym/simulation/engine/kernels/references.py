"""Named tuples of arrays that compiled code reaches through one pointer.

Numba passes a named tuple as all the fields of all its arrays. For the step's records those are over 200 numbers.
Handing them over from Python would take longer than a step, and between helpers they would double the compilation.
"""

from typing import Any

import numba
import numpy as np
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, intrinsic, lower_getattr_generic, models, register_model, unbox

from ....compiled import compiled

CAPACITY = 8192  # bytes


class Reference:
    """A named tuple, laid out in memory as compiled code reads it. There its fields are attributes, as here."""

    def __init__(self, record: Any) -> None:
        self._record, self._numba_type_ = record, _ReferenceType(numba.typeof(record))  # The arrays must stay alive.
        self._memory = np.empty(CAPACITY // 8)
        self.address = self._memory.ctypes.data
        _fill(self, record)


class _ReferenceType(types.Type):
    def __init__(self, record: Any) -> None:
        self.record = record
        super().__init__(f"reference to {record}")

    def field(self, name: str) -> Any:
        """A field's type. A field that is a named tuple is a reference too."""
        kind = self.record[self.record.fields.index(name)]
        return _ReferenceType(kind) if hasattr(kind, "fields") else kind


@register_model(_ReferenceType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.record).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _ReferenceType

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return kind.field(name)


@lower_getattr_generic(_ReferenceType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    field = cgutils.gep_inbounds(builder, pointer, 0, kind.record.fields.index(name))
    return field if isinstance(kind.field(name), _ReferenceType) else builder.load(field)


@unbox(_ReferenceType)  # type: ignore[untyped-decorator]
def _from_python(kind: Any, reference: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(reference, "address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), c.context.get_value_type(kind))
    c.pyapi.decref(address)
    return NativeValue(pointer)


@intrinsic  # type: ignore[untyped-decorator]
def assign(_: Any, reference: Any, record: Any) -> Any:
    """Overwrite what the reference points to."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        assert context.get_abi_sizeof(arguments[1].type) <= CAPACITY
        builder.store(arguments[1], arguments[0])

    return types.void(reference, reference.record), generate


@intrinsic  # type: ignore[untyped-decorator]
def local_copy(_: Any, reference: Any) -> Any:
    """A copy on the stack. LLVM knows that writing to an array cannot change it, and keeps its fields in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, builder.load(arguments[0]))

    return reference(reference), generate


@compiled(_nrt=False)
def _fill(reference: Any, record: Any) -> None:
    assign(reference, record)
