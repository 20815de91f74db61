"""The vector type, and what works on each lane alone.

Numba calls an `@intrinsic` with the arguments' types. It gives a signature, and a function that
emits the instructions.
"""

import operator
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.core.codegen import get_host_cpu_features
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_model,
    type_callable,
    typeof_impl,
)

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8
"""On AVX2, 16 lanes would run out of registers, and the correlation would take 40% longer."""
INT = ir.IntType(32)


class Fixed(int):
    """A kernel's argument whose value is compiled in, so that loops over it unroll."""


_literal = cache(types.literal)
typeof_impl.register(Fixed)(lambda value, _: _literal(int(value)))


class Vector(types.Type):
    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"Vector({element})")


@register_model(Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Vector) -> None:
        element = manager.lookup(kind.element).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, LANES))


SINGLE, DOUBLE, MASK = map(Vector, (types.float32, types.float64, types.boolean))


def constant(lanes: Iterable[int]) -> Any:
    return ir.Constant(ir.VectorType(INT, LANES), list(lanes))


def call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, **options)


def suffix(vector: Any) -> str:
    """How the names of LLVM's functions spell a vector type."""
    return f"v{LANES}{vector.element.intrinsic_name}"


def _spread(builder: Any, value: Any) -> Any:
    vector = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, INT(0))
    return builder.shuffle_vector(vector, vector, constant([0] * LANES))


def _common(*kinds: Any) -> Any:
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _as_vectors(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    element = _common(*kinds).element
    return [
        value
        if isinstance(kind, Vector)
        else _spread(builder, context.cast(builder, value, kind, element))
        for kind, value in zip(kinds, values, strict=True)
    ]


def _operator(function: Any, emit: Callable[..., Any], result: Any = None) -> None:
    type_callable(function)(lambda _: lambda a, b: _common(a, b) and (result or _common(a, b)))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *_as_vectors(context, builder, signature.args, values))

    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(lower)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _operator(getattr(operator, _name), getattr(ir.IRBuilder, _code))
    _operator(getattr(operator, f"i{_name}"), getattr(ir.IRBuilder, _code))
for _name, _code in {"lt": "<", "le": "<=", "eq": "==", "gt": ">"}.items():
    _operator(getattr(operator, _name), _comparison(_code), MASK)
_operator(operator.ne, lambda builder, a, b: builder.fcmp_unordered("!=", a, b), MASK)
_operator(operator.and_, ir.IRBuilder.and_)
_operator(operator.or_, ir.IRBuilder.or_)


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A float in every lane."""
    return Vector(number)(number), lambda _, builder, __, values: _spread(builder, values[0])


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        choices = _as_vectors(context, builder, signature.args[1:], values[1:])
        return builder.select(values[0], *choices)

    return _common(yes, no)(mask, yes, no), emit


def lanes_within(builder: Any, *first_start_stop: Any) -> Any:
    first, start, stop = (_spread(builder, builder.trunc(v, INT)) for v in first_start_stop)
    positions = builder.add(first, constant(range(LANES)))
    return builder.and_(
        builder.icmp_signed(">=", positions, start), builder.icmp_signed("<", positions, stop)
    )


@intrinsic
def within(_: Any, first: Any, start: Any, stop: Any) -> Any:
    """Which of the `LANES` positions from `first` on lie in `range(start, stop)`."""
    signature = MASK(types.intp, types.intp, types.intp)
    return signature, lambda _, builder, __, values: lanes_within(builder, *values)


@intrinsic
def double(_: Any, vector: Any) -> Any:
    wide = ir.VectorType(ir.DoubleType(), LANES)
    return DOUBLE(SINGLE), lambda _, builder, __, values: builder.fpext(values[0], wide)


@intrinsic
def single(_: Any, vector: Any) -> Any:
    narrow = ir.VectorType(ir.FloatType(), LANES)
    return SINGLE(DOUBLE), lambda _, builder, __, values: builder.fptrunc(values[0], narrow)


@intrinsic
def inverse_root(_: Any, vector: Any) -> Any:
    """1 / √x. For 0 it is infinite or NaN."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, quick = values[0].type, ("afn", "arcp", "reassoc", "contract")
        root = call(builder, f"sqrt.{suffix(kind)}", kind, values[0], fastmath=quick)
        return builder.fdiv(kind([1.0] * LANES), root, flags=quick)

    return vector(vector), emit
