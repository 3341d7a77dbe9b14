"""The pieces of LLVM code that the vectors and the matrix products share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

INT16 = ir.IntType(16)
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOAT32 = ir.FloatType()


def intrinsic(function: Callable[..., Any]) -> Any:
    """numba's decorator. A type checker would hold calls to the signature of the function that types them."""
    return extending.intrinsic(function)


def has_feature(context: Any, name: str) -> bool:
    """Whether the code is for a CPU with this extension, such as `avx2`."""
    *_, features = context.codegen().magic_tuple()
    return f"+{name}" in features.split(",")


def call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Call one of LLVM's intrinsic functions, whose result has the type `result`."""
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def broadcast(builder: Any, value: Any, lanes: int) -> Any:
    """A vector with `value` in every lane."""
    first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(INT32, lanes)(None))


def picked(builder: Any, first: Any, second: Any, lanes: Sequence[int]) -> Any:
    """A vector of these `lanes`, which count through `first` and then through `second`."""
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(list(lanes)))


@contextmanager
def rolled_loop(builder: Any, count: Any) -> Iterator[Any]:
    """Gives the index of a loop that LLVM must not unroll. Unrolled, a tile no longer fits the registers."""
    with cgutils.for_range(builder, count) as loop:
        yield loop.index
        latch = builder.block
    hint = builder.module.add_metadata(["llvm.loop.unroll.disable"])
    name = ir.MDValue(builder.module, [hint], str(len(builder.module.metadata)))
    name.operands = (name, hint)  # a loop's metadata refers to itself
    latch.terminator.set_metadata("llvm.loop", name)


def array_argument(context: Any, builder: Any, signature: Any, values: Sequence[Any], index: int) -> Any:
    """An argument that is an array, with its `data`, `shape` and `strides`."""
    return context.make_array(signature.args[index])(context, builder, values[index])


def row_address(builder: Any, array: Any, row: Any) -> Any:
    """Of `array[row]`. The array is contiguous."""
    _, *lengths = cgutils.unpack_tuple(builder, array.shape)
    return builder.gep(array.data, [reduce(builder.mul, lengths, row)])


def vector_address(context: Any, builder: Any, signature: Any, values: Sequence[Any], lanes: int) -> Any:
    """Of `array[index]`, which are the first two arguments, as a pointer to a vector of its elements."""
    array = array_argument(context, builder, signature, values, 0)
    index = zip(cgutils.unpack_tuple(builder, values[1]), signature.args[1], strict=True)
    places = [context.cast(builder, place, kind, types.intp) for place, kind in index]
    start = cgutils.get_item_pointer(context, builder, signature.args[0], array, places)
    check_bounds(context, builder, array, start, INT64(lanes))
    return builder.bitcast(start, ir.VectorType(start.type.pointee, lanes).as_pointer())


def load_as(builder: Any, kind: Any, start: Any, index: Any) -> Any:
    """A value of the type `kind`, from the element `index` after `start` on. It need not be aligned."""
    return builder.load(builder.bitcast(builder.gep(start, [index]), kind.as_pointer()), align=1)


def store_at(builder: Any, value: Any, start: Any, index: Any) -> None:
    """The inverse of `load_as`."""
    builder.store(value, builder.bitcast(builder.gep(start, [index]), value.type.as_pointer()), align=1)


def check_bounds(context: Any, builder: Any, array: Any, start: Any, count: Any) -> None:
    """Under NUMBA_BOUNDSCHECK, raise IndexError unless `count` elements from `start` on lie in `array`.

    `start` is an address. They may run on from one row into the next. The array is contiguous.
    """
    if not context.enable_boundscheck:
        return
    offset = builder.sub(builder.ptrtoint(start, INT64), builder.ptrtoint(array.data, INT64))
    first = builder.sdiv(offset, array.itemsize)
    is_before = builder.icmp_signed("<", first, INT64(0))
    is_past = builder.icmp_signed(">", builder.add(first, count), array.nitems)
    with cgutils.if_unlikely(builder, builder.or_(is_before, is_past)):
        context.call_conv.return_user_exc(builder, IndexError, ("a vector or a copy is out of bounds",))
