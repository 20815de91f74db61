"""Operations across the lanes of vectors."""

from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .vector import LANES, MASK, SINGLE, call, constant, suffix


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        name, zero = f"vector.reduce.fadd.{suffix(kind)}", kind.element(-0.0)
        return call(builder, name, kind.element, zero, values[0], fastmath=("reassoc",))

    return vector.element(vector), emit


@intrinsic
def count(_: Any, mask: Any) -> Any:
    """How many lanes are true."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.ctpop(builder.bitcast(values[0], ir.IntType(LANES)))
        return builder.zext(bits, context.get_value_type(types.intp))

    return types.intp(MASK), emit


def _steps(n: int) -> Iterator[tuple[int, bool]]:
    """From runs of 1 to runs of `n`: each step's delay, and whether it doubles or adds one."""
    length = 1
    for bit in bin(n)[3:]:
        yield length, True
        if bit == "1":
            yield 1, False
        length = 2 * length + int(bit)


def _vectors(delay: int) -> int:
    return -(-delay // LANES)


@intrinsic(prefer_literal=True)
def history(_: Any, vector: Any, n: Any) -> Any:
    """What `trail` starts a row with: as if `vector`, which must be 0, had come before."""
    kind = types.UniTuple(vector, sum(_vectors(delay) for delay, _ in _steps(n.literal_value)))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return context.make_tuple(builder, kind, [values[0]] * len(kind))

    return kind(vector, n), emit


@intrinsic(prefer_literal=True)
def trail(_: Any, vector: Any, past: Any, n: Any) -> Any:
    """The sum of the `n` values along a row that end at each lane, and the next `past`."""
    result = types.Tuple((vector, past))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, earlier = values[0], cgutils.unpack_tuple(builder, values[1])
        kept: list[Any] = []
        for delay, doubles in _steps(n.literal_value):
            line = [*earlier[len(kept) : len(kept) + _vectors(delay)], sums]
            kept += line[1:]
            first = -delay % LANES
            delayed = builder.shuffle_vector(*line[:2], constant(range(first, first + LANES)))
            # Without `reassoc`, so that the steps stay shared.
            sums = builder.fadd(delayed, sums if doubles else values[0], flags=("nsz",))
        return context.make_tuple(builder, result, [sums, context.make_tuple(builder, past, kept)])

    return result(vector, past, n), emit


@intrinsic
def transpose(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Transpose a square of `LANES` float32 from `array[row, column]` on, in place, unchecked."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        fields = context.make_array(array)(context, builder, values[0])
        stride, kind = builder.extract_value(fields.strides, 0), context.get_value_type(SINGLE)
        start = builder.gep(fields.data, [values[2]])
        offsets = (
            builder.mul(stride, builder.add(values[1], stride.type(i))) for i in range(LANES)
        )
        places = [cgutils.pointer_add(builder, start, o, kind.as_pointer()) for o in offsets]
        rows = [builder.load(place, align=4) for place in places]
        # Each step swaps one bit of the row's number with that of the lane's.
        for bit in (1, 2, 4, 8)[: LANES.bit_length() - 1]:
            low = constant(k - bit + LANES if k & bit else k for k in range(LANES))
            high = constant(k + LANES if k & bit else k + bit for k in range(LANES))
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], high if i & bit else low)
                for i in range(LANES)
            ]
        for place, vector in zip(places, rows, strict=True):
            builder.store(vector, place, align=4)

    return types.void(array, types.intp, types.intp), emit
