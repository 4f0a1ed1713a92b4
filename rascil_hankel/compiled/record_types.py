"""Packed arguments as Numba sees them.

A record is a pointer into the block of words, and a field is one load. Passed by value, as Numba
passes a tuple of arrays, it would make most of the code that has to be compiled.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
)

from rascil_hankel.compiled.arguments import AnyRecord, Dense, Record, Strided, Variant, record_of

WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean}


class RecordType(types.Type):
    def __init__(self, name: str, owner: Any, members: dict[str, Any]) -> None:
        self.owner, self.members, self.words = owner, {}, 0
        for member, kind in members.items():
            self.members[member] = kind, self.words
            self.words += _words(kind)
        super().__init__(name)


class _StridedType(RecordType):
    def __init__(self, layout: Strided) -> None:
        axes = types.UniTuple(types.int64, layout.axes)
        members = {"address": types.int64, "itemsize": types.int64, "shape": axes, "strides": axes}
        self.narrow, self.wide = (from_dtype(np.dtype(kind)) for kind in layout[:2])
        self.item = self.narrow if self.narrow == types.boolean else self.wide
        super().__init__(f"Strided{self.wide}x{layout.axes}", layout, members)


def _words(kind: Any) -> int:
    if isinstance(kind, types.Array):
        return 5 + 2 * kind.ndim
    return len(kind) if isinstance(kind, types.UniTuple) else getattr(kind, "words", 1)


def numba_type(layout: Any, variant: Variant) -> Any:
    if isinstance(layout, Dense):
        return types.Array(from_dtype(layout.dtype_in(variant.precision)), layout.axes, "C")
    if isinstance(layout, Strided):
        return _StridedType(layout)
    if isinstance(layout, AnyRecord):
        return numba_type(record_of(variant.record), variant)
    if isinstance(layout, Record):
        members = {name: numba_type(field, variant) for name, field in layout.fields}
        # Equal names mean equal types, and a record without reals is the same in both precisions.
        name = f"{layout.owner.__name__}{hash((layout.owner, *members.values())) & 2**48 - 1:x}"
        return RecordType(name, layout.owner, members)
    if isinstance(layout, tuple):
        return types.UniTuple(_SCALARS[layout[0]], len(layout))
    return _SCALARS[layout]


@register_model(RecordType)
@register_model(_StridedType)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: RecordType) -> None:
        super().__init__(manager, record, WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return record.members[name][0] if name in record.members else None


@lower_getattr_generic(RecordType)
def _member(context: Any, builder: Any, record: RecordType, pointer: Any, name: str) -> Any:
    kind, offset = record.members[name]
    pointer = builder.gep(pointer, [WORD(offset)], inbounds=True)
    if isinstance(kind, RecordType):
        return pointer
    if kind == types.boolean:
        return builder.icmp_signed("!=", builder.load(pointer), WORD(0))
    return builder.load(builder.bitcast(pointer, context.get_value_type(kind).as_pointer()))


@intrinsic
def members(_: Any, record: Any) -> Any:
    """As a tuple."""
    result = types.Tuple([kind for kind, _ in record.members.values()])

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        fields = [_member(context, builder, record, values[0], name) for name in record.members]
        return context.make_tuple(builder, result, fields)

    return result(record), generate


@type_callable(operator.getitem)
def _type_of_item(_: Any) -> Any:
    return lambda array, index: array.item if isinstance(array, _StridedType) else None


@type_callable(operator.setitem)
def _type_of_assignment(_: Any) -> Any:
    return lambda array, index, value: types.void if isinstance(array, _StridedType) else None


def _in_either_width(context: Any, builder: Any, signature: Any, values: Any, access: Any) -> None:
    """Calls `access(type, pointer)` in each branch."""
    array, indices = signature.args[:2]
    address, itemsize, shape, strides = (
        _member(context, builder, array, values[0], name) for name in array.members
    )
    for axis, kind in enumerate(indices):
        index = context.cast(builder, builder.extract_value(values[1], axis), kind, types.int64)
        if context.enable_boundscheck:
            cgutils.do_boundscheck(context, builder, index, builder.extract_value(shape, axis))
        address = builder.add(address, builder.mul(index, builder.extract_value(strides, axis)))
    is_wide = builder.icmp_signed("==", itemsize, WORD(array.wide.bitwidth // 8))
    with builder.if_else(is_wide) as branches:
        for branch, kind in zip(branches, (array.wide, array.narrow), strict=True):
            with branch:
                access(kind, builder.inttoptr(address, context.get_data_type(kind).as_pointer()))


@lower_builtin(operator.getitem, _StridedType, types.BaseTuple)
def _get_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    result = cgutils.alloca_once(builder, context.get_value_type(signature.return_type))

    def read(kind: Any, pointer: Any) -> None:
        kind = types.uint8 if kind == types.boolean else kind  # any byte but zero is true
        item = builder.load(pointer, align=1)
        builder.store(context.cast(builder, item, kind, signature.return_type), result)

    _in_either_width(context, builder, signature, values, read)
    return builder.load(result)


@lower_builtin(operator.setitem, _StridedType, types.BaseTuple, types.Number)
def _set_item(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    def write(kind: Any, pointer: Any) -> None:
        builder.store(context.cast(builder, values[2], signature.args[2], kind), pointer, align=1)

    _in_either_width(context, builder, signature, values, write)
    return context.get_dummy_value()
