"""Vectors from and to arrays whose last axis is contiguous.

Uint16 loads as float32, and booleans as a mask.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ...grid import Array
from .vector import DOUBLE, INT, LANES, MASK, SINGLE, call, lanes_within, suffix

_CACHE_LINE = 64
_BYTES = ir.IntType(8).as_pointer()


def scratch(*shape: int, dtype: type = np.float32) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -memory.ctypes.data % _CACHE_LINE
    return memory[skip : skip + size].view(dtype).reshape(shape)


class _Place:
    """The `LANES` elements of an array from an index on."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind, self.builder = signature.args[0], builder
        fields = context.make_array(kind)(context, builder, values[0])
        *rows, self.column = cgutils.unpack_tuple(builder, values[1])
        self.length = cgutils.unpack_tuple(builder, fields.shape)[-1]
        self.dtype, element = kind.dtype, context.get_data_type(kind.dtype)
        self.size, self.stored = context.get_abi_sizeof(element), ir.VectorType(element, LANES)
        strides = [*cgutils.unpack_tuple(builder, fields.strides)[:-1], self.length.type(self.size)]
        pointer = builder.bitcast(fields.data, _BYTES)
        for stride, position in zip(strides, (*rows, self.column), strict=True):
            pointer = builder.gep(pointer, [builder.mul(stride, position)])
        self.pointer = builder.bitcast(pointer, self.stored.as_pointer())

    def is_inside(self) -> Any:
        builder, whole = self.builder, self.length.type
        last = builder.sub(self.length, whole(LANES))
        inside = builder.icmp_signed(">=", self.column, whole(0))
        return builder.and_(inside, builder.icmp_signed("<=", self.column, last))

    def mask(self) -> Any:
        return lanes_within(self.builder, self.column, self.length.type(0), self.length)

    def load(self) -> Any:
        return self.builder.load(self.pointer, align=self.size)

    def store(self, vector: Any) -> None:
        self.builder.store(self.as_stored(vector), self.pointer, align=self.size)

    def as_loaded(self, vector: Any) -> Any:
        if self.dtype == types.boolean:
            return self.builder.icmp_unsigned("!=", vector, self.stored(None))
        if self.dtype == types.uint16:
            return self.builder.uitofp(vector, ir.VectorType(ir.FloatType(), LANES))
        return vector

    def as_stored(self, vector: Any) -> Any:
        assert self.dtype != types.uint16
        return self.builder.zext(vector, self.stored) if self.dtype == types.boolean else vector


def _arguments(array: Any) -> tuple[Any, Any]:
    return array, types.UniTuple(types.intp, array.ndim)


def _loaded(array: Any) -> Any:
    singles = {types.uint16: SINGLE, types.float32: SINGLE}
    return (singles | {types.float64: DOUBLE, types.boolean: MASK})[array.dtype]


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Checks no bounds."""

    def emit(*arguments: Any) -> Any:
        place = _Place(*arguments)
        return place.as_loaded(place.load())

    return _loaded(array)(*_arguments(array)), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """Checks no bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _Place(context, builder, signature, values).store(values[2])

    return types.void(*_arguments(array), _loaded(array)), emit


@intrinsic
def read(_: Any, array: Any, index: Any) -> Any:
    """`load`, with 0 before the row's start and past its end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = _Place(context, builder, signature, values)
        kind, found = place.stored, cgutils.alloca_once(builder, place.stored)
        with builder.if_else(place.is_inside(), likely=True) as (inside, astride):
            with inside:
                builder.store(place.load(), found)
            with astride:
                masked = place.pointer, INT(place.size), place.mask(), kind(None)
                builder.store(call(builder, f"masked.load.{suffix(kind)}.p0", kind, *masked), found)
        return place.as_loaded(builder.load(found))

    return _loaded(array)(*_arguments(array)), emit


@intrinsic
def write(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """`store`, without the lanes before the row's start and past its end."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        place = _Place(context, builder, signature, values)
        with builder.if_else(place.is_inside(), likely=True) as (inside, astride):
            with inside:
                place.store(values[2])
            with astride:
                masked = place.as_stored(values[2]), place.pointer, INT(place.size), place.mask()
                call(builder, f"masked.store.{suffix(place.stored)}.p0", ir.VoidType(), *masked)

    return types.void(*_arguments(array), _loaded(array)), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to bring an element into the cache. Any index is harmless."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = builder.bitcast(_Place(context, builder, signature, values).pointer, _BYTES)
        to_read, second_level, data = INT(0), INT(2), INT(1)
        call(builder, "prefetch.p0", ir.VoidType(), pointer, to_read, second_level, data)

    return types.void(*_arguments(array)), emit
