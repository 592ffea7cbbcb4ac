"""Explicit 64-byte vectors for kernels: 16 float32 or 8 float64 lanes.

The auto-vectoriser cannot turn comparisons into bit masks or keep a small matrix in registers. These
operations are generic LLVM, which each processor lowers to the vectors that it has. Loads and stores
take a flat offset into a C-contiguous array and check no bounds: callers pad their buffers.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, overload, register_model

VECTOR_BITS = 512
# Callers do not pass an intrinsic's first argument, which a type checker cannot know.
intrinsic: Any = extending.intrinsic


class Vector(types.Type):
    """The numba type of one vector."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        self.lanes = VECTOR_BITS // dtype.bitwidth
        super().__init__(f"Vector({dtype})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _call(builder: Any, name: str, vector: Vector, result: Any, args: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    full_name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), args, **options)


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at a flat offset."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=1)

    return (Vector(array.dtype)(array, types.intp), build) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write a vector at a flat offset."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=1)
        return context.get_dummy_value()

    return (types.void(array, types.intp, Vector(array.dtype)), build) if array.layout == "C" else None


def _splat(context: Any, builder: Any, vector: Vector, value: Any) -> Any:
    empty = ir.Constant(context.get_value_type(vector), ir.Undefined)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(
        first, empty, ir.Constant(ir.VectorType(ir.IntType(32), vector.lanes), None)
    )


@intrinsic
def splat(_: Any, value: Any) -> Any:
    """A vector with one float in every lane."""
    vector = Vector(value)
    return vector(value), lambda context, builder, _, args: _splat(context, builder, vector, args[0])


@intrinsic
def repeat(_: Any, array: Any, offset: Any) -> Any:
    """A vector with the element at a flat offset in every lane."""
    vector = Vector(array.dtype)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return _splat(context, builder, vector, builder.load(builder.gep(data, [args[1]])))

    return (vector(array, types.intp), build) if array.layout == "C" else None


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""
    return a(a, a, a), lambda _, builder, __, args: _call(builder, "fmuladd", a, args[0].type, args)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    """Each lane's absolute value."""
    return a(a), lambda _, builder, __, args: _call(builder, "fabs", a, args[0].type, args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Each lane of ``a`` where it is below ``b``, else of ``b``."""
    return a(a, a), lambda _, builder, __, args: builder.select(builder.fcmp_ordered("<", *args), *args)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Each lane of ``a`` where it is above ``b``, else of ``b``."""
    return a(a, a), lambda _, builder, __, args: builder.select(builder.fcmp_ordered(">", *args), *args)


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        lane = args[0].type.element
        return _call(builder, "vector.reduce.fadd", a, lane, [lane(-0.0), args[0]], fastmath=("reassoc",))

    return a.dtype(a), build


@intrinsic
def greatest(_: Any, a: Any) -> Any:
    """The largest lane."""
    return a.dtype(a), lambda _, builder, __, args: _call(
        builder, "vector.reduce.fmax", a, args[0].type.element, args
    )


@intrinsic
def at_most(_: Any, a: Any, b: Any) -> Any:
    """A uint64 whose bit i says whether lane i of ``a`` is at most that of ``b``."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<=", *args), ir.IntType(a.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.uint64(a, a), build


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """The number of set bits in a uint64."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a uint64, or 64 if there is none."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(0))


def _define_operator(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, a), lambda _, builder, __, args: getattr(builder, instruction)(*args)

    @overload(function, strict=False, jit_options={"forceinline": True})
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if isinstance(a, Vector) and a == b else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
