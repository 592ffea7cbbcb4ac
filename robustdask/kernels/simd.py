"""Explicit 64-byte vectors for kernels: 16 float32 or 8 float64 lanes.

The auto-vectoriser cannot turn comparisons into bit masks or keep a small matrix in registers. These
operations are generic LLVM, which each processor lowers to the vectors that it has. Loads and stores
take a flat offset into a C-contiguous array or from a pointer. They check no bounds: callers pad their
buffers.

Each operation is a numba intrinsic: it receives its arguments' types, and returns a signature and a function
that emits LLVM code. Kernels call it without the first argument. ``+``, ``-``, ``*`` and ``/`` work by lane.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, models, register_model, type_callable

from robustdask.kernels.array_tuples import intrinsic
from robustdask.kernels.array_tuples import pointers as pointers

VECTOR_BITS = 512


class Vector(types.Type):
    """The numba type of one vector."""

    def __init__(self, dtype: Any, bits: int = VECTOR_BITS) -> None:
        self.dtype = dtype
        self.lanes = bits // dtype.bitwidth
        super().__init__(f"Vector({dtype}, {self.lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.lanes))


def _is_flat(memory: Any) -> bool:
    return isinstance(memory, types.CPointer) or memory.layout == "C"


def _data_pointer(context: Any, builder: Any, kind: Any, memory: Any) -> Any:
    return (
        memory
        if isinstance(kind, types.CPointer)
        else context.make_array(kind)(context, builder, memory).data
    )


def _address(context: Any, builder: Any, kind: Any, vector: Vector, memory: Any, offset: Any) -> Any:
    element = builder.gep(_data_pointer(context, builder, kind, memory), [offset])
    return builder.bitcast(element, context.get_value_type(vector).as_pointer())


def _call_llvm(builder: Any, name: str, vector: Vector, result: Any, args: Any, **options: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    full_name = f"llvm.{name}.v{vector.lanes}f{vector.dtype.bitwidth}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, full_name), args, **options)


@intrinsic
def keep_loops_rolled(_: Any) -> Any:
    """Tell LLVM to leave the calling function's loops as they are, and not to fold it into its callers.

    Unrolling a loop of a few turns adds branches that cannot be predicted, and is slow to compile.
    """

    def build(context: Any, builder: Any, _: Any, __: Any) -> Any:
        for attribute in ("optsize", "noinline"):
            builder.function.attributes.add(attribute)
        return context.get_dummy_value()

    return types.void(), build


def _define_load(memory: Any, bits: int) -> Any:
    vector = Vector(memory.dtype, bits)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, memory, vector, *args), align=1)

    return (vector(memory, types.intp), build) if _is_flat(memory) else None


@intrinsic
def load(_: Any, memory: Any, offset: Any) -> Any:
    """The vector that starts at a flat offset."""
    return _define_load(memory, VECTOR_BITS)


@intrinsic
def load_half(_: Any, memory: Any, offset: Any) -> Any:
    """``load`` with half as many lanes."""
    return _define_load(memory, VECTOR_BITS // 2)


def _native_bits() -> int:
    context: Any = cpu_target.target_context
    _, processor, features = context.codegen().magic_tuple()
    return VECTOR_BITS if "+avx512f" in features or processor == "x86-64-v4" else VECTOR_BITS // 2


@intrinsic
def load_native(_: Any, memory: Any, offset: Any) -> Any:
    """``load`` with AVX-512, else ``load_half``. It suits a loop that needs most of the registers."""
    return _define_load(memory, _native_bits())


@intrinsic
def lanes(_: Any, a: Any) -> Any:
    """The number of lanes."""
    return types.intp(a), lambda context, *_: context.get_constant(types.intp, a.lanes)


@intrinsic
def store(_: Any, memory: Any, offset: Any, value: Any) -> Any:
    """Write a vector at a flat offset."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, memory, value, *args[:2]), align=1)
        return context.get_dummy_value()

    fits = _is_flat(memory) and value.dtype == memory.dtype
    return (types.void(memory, types.intp, value), build) if fits else None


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


def _define_repeat(memory: Any, bits: int) -> Any:
    vector = Vector(memory.dtype, bits)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        element = builder.gep(_data_pointer(context, builder, memory, args[0]), [args[1]])
        return _splat(context, builder, vector, builder.load(element))

    return (vector(memory, types.intp), build) if _is_flat(memory) else None


@intrinsic
def repeat(_: Any, memory: Any, offset: Any) -> Any:
    """A vector with the element at a flat offset in every lane."""
    return _define_repeat(memory, VECTOR_BITS)


@intrinsic
def repeat_half(_: Any, memory: Any, offset: Any) -> Any:
    """``repeat`` with half as many lanes."""
    return _define_repeat(memory, VECTOR_BITS // 2)


@intrinsic
def repeat_native(_: Any, memory: Any, offset: Any) -> Any:
    """``repeat`` with the lanes of ``load_native``."""
    return _define_repeat(memory, _native_bits())


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, fused where the processor can."""
    return a(a, a, a), lambda _, builder, __, args: _call_llvm(builder, "fmuladd", a, args[0].type, args)


@intrinsic
def absolute(_: Any, a: Any) -> Any:
    """Each lane's absolute value."""
    return a(a), lambda _, builder, __, args: _call_llvm(builder, "fabs", a, args[0].type, args)


@intrinsic
def square_root(_: Any, a: Any) -> Any:
    """Each lane's square root."""
    return a(a), lambda _, builder, __, args: _call_llvm(builder, "sqrt", a, args[0].type, args)


@intrinsic
def minimum(_: Any, a: Any, b: Any) -> Any:
    """Each lane of ``a`` where it is below ``b``, else of ``b``."""
    return a(a, a), lambda _, builder, __, args: builder.select(builder.fcmp_ordered("<", *args), *args)


@intrinsic
def maximum(_: Any, a: Any, b: Any) -> Any:
    """Each lane of ``a`` where it is above ``b``, else of ``b``."""
    return a(a, a), lambda _, builder, __, args: builder.select(builder.fcmp_ordered(">", *args), *args)


@intrinsic
def where_at_most(_: Any, a: Any, b: Any, value: Any) -> Any:
    """Each lane of ``value`` where ``a`` is at most ``b``, else zero."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", *args[:2]), args[2], ir.Constant(args[2].type, None))

    return a(a, a, a), build


@intrinsic
def choose_at_most(_: Any, a: Any, b: Any, chosen: Any, otherwise: Any) -> Any:
    """Each lane of ``chosen`` where ``a`` is at most ``b``, else of ``otherwise``."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<=", *args[:2]), *args[2:])

    return a(a, a, a, a), build


@intrinsic
def total(_: Any, a: Any) -> Any:
    """The sum of the lanes."""

    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        lane = args[0].type.element
        return _call_llvm(
            builder, "vector.reduce.fadd", a, lane, [lane(-0.0), args[0]], fastmath=("reassoc",)
        )

    return a.dtype(a), build


@intrinsic
def max_lane(_: Any, a: Any) -> Any:
    """The largest lane."""
    return a.dtype(a), lambda _, builder, __, args: _call_llvm(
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
def word_at_most(_: Any, memory: Any, offset: Any, threshold: Any) -> Any:
    """A uint64 whose bit i says whether ``memory[offset + i] <= threshold``, for 64 values."""
    vector = Vector(memory.dtype, 64 * memory.dtype.bitwidth)

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        values = builder.load(_address(context, builder, memory, vector, *args[:2]), align=1)
        is_within = builder.fcmp_ordered("<=", values, _splat(context, builder, vector, args[2]))
        return builder.bitcast(is_within, ir.IntType(64))

    return (types.uint64(memory, types.intp, memory.dtype), build) if _is_flat(memory) else None


@intrinsic
def count_bits(_: Any, word: Any) -> Any:
    """The number of set bits in a uint64."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a uint64, or 64 if there is none."""
    return types.int64(types.uint64), lambda _, builder, __, args: builder.cttz(args[0], ir.IntType(1)(0))


def _define_operator(function: Any, instruction: str) -> None:
    """Define an operator as one instruction. An overload would be a whole function for numba to compile."""

    @type_callable(function)
    def result_type(_: Any) -> Any:
        return lambda a, b: a if isinstance(a, Vector) and a == b else None

    @lower_builtin(function, Vector, Vector)
    def build(_: Any, builder: Any, __: Any, args: Any) -> Any:
        return getattr(builder, instruction)(*args)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
