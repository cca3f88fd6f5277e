"""A Numba type for eight numbers side by side, which LLVM maps to AVX2, AVX-512 or NEON.

Spelling vectors out is faster than leaving loops to the auto-vectoriser, and compiles sooner.
"""

# Numba's and LLVM's builders have no types.
# mypy: allow-untyped-calls

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

WIDTH = 8

intrinsic: Callable[[Callable[..., Any]], Any] = extending.intrinsic

type Vector = Any
"""Eight doubles or eight 64-bit words. It exists only inside compiled code."""

_DOUBLES, _WORDS = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)


class _VectorType(types.Type):
    def __init__(self, of_doubles: bool) -> None:
        self.of_doubles = of_doubles
        super().__init__(f"{'doubles' if of_doubles else 'words'}x{WIDTH}")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _DOUBLES if kind.of_doubles else _WORDS)


_doubles, _words = _VectorType(True), _VectorType(False)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [index])
    vector = ir.VectorType(context.get_data_type(kind.dtype), WIDTH)
    return builder.bitcast(first, vector.as_pointer())


def _pick(builder: Any, a: Any, b: Any, order: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), WIDTH)(list(order)))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """From a flat index of a contiguous array. Signed integers become doubles."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, array, *values), align=1)
        return builder.sitofp(loaded, _DOUBLES) if array.dtype in types.signed_domain else loaded

    return (_words if array.dtype == types.uint64 else _doubles)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)

    return types.void(array, types.intp, vector), emit


@intrinsic
def stream(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """As `store`, but past the caches. The address must begin a cache line."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        stored = builder.store(values[2], _address(context, builder, array, *values[:2]), align=64)
        stored.set_metadata("nontemporal", builder.module.add_metadata([cgutils.int32_t(1)]))

    return types.void(array, types.intp, vector), emit


@intrinsic
def gather(_: Any, array: Any, order: Any, index: Any) -> Any:
    """The doubles at the eight positions that `order` holds from `index`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        positions = context.make_array(order)(context, builder, values[1]).data
        vector = _DOUBLES(ir.Undefined)
        for lane in range(WIDTH):
            at = builder.load(
                builder.gep(positions, [builder.add(values[2], values[2].type(lane))])
            )
            value = builder.load(builder.gep(data, [builder.zext(at, values[2].type)]))
            vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
        return vector

    return _doubles(array, order, types.intp), emit


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """A hint that a flat index will soon be read. It may lie beyond the array."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        address = builder.bitcast(_address(context, builder, array, *values), cgutils.voidptr_t)
        for_reading, into_level_two, as_data = map(cgutils.int32_t, (0, 2, 1))
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [address, for_reading, into_level_two, as_data])

    return types.void(array, types.intp), emit


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """Eight copies."""
    of_doubles = isinstance(number, types.Float)

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        empty = (_DOUBLES if of_doubles else _WORDS)(ir.Undefined)
        first = builder.insert_element(empty, values[0], ir.IntType(32)(0))
        return _pick(builder, first, first, [0] * WIDTH)

    return (_doubles(types.float64) if of_doubles else _words(types.uint64)), emit


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`, rounded once."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        kind = ir.FunctionType(_DOUBLES, [_DOUBLES] * 3)
        name = f"llvm.fma.v{WIDTH}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return _doubles(a, b, c), emit


@intrinsic
def as_doubles(_: Any, words: Any) -> Any:
    """For words below 2^52, which are the last bits of a double between 2^52 and 2^53."""

    def emit(_: Any, builder: Any, __: Any, values: Any) -> Any:
        offset = _DOUBLES([2.0**52] * WIDTH)
        joined = builder.or_(values[0], builder.bitcast(offset, _WORDS))
        return builder.fsub(builder.bitcast(joined, _DOUBLES), offset)

    return _doubles(words), emit


def shuffle(*orders: Sequence[int]) -> Any:
    """A function of two vectors, which picks one vector for each order from their 16 numbers."""

    def typed(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            picked = [_pick(builder, values[0], values[1], order) for order in orders]
            return context.make_tuple(builder, signature.return_type, picked)

        return types.UniTuple(a, len(orders))(a, b), emit

    return intrinsic(typed)


def _define(operation: Callable[..., Any], on_doubles: str, on_words: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        name = on_doubles if a.of_doubles else on_words
        return a(a, a), lambda _, builder, __, values: getattr(builder, name)(*values)

    def choose(a, b):  # type: ignore[no-untyped-def]
        return (lambda a, b: apply(a, b)) if isinstance(a, _VectorType) and a == b else None

    options: Any = {"forceinline": True, "_nrt": False}
    overload(operation, jit_options=options)(choose)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.xor, "", "xor")
_define(operator.and_, "", "and_")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")


@intrinsic
def negative(_: Any, a: Any) -> Any:
    return _doubles(a), lambda _, builder, __, values: builder.fneg(values[0])
