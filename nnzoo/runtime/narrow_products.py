"""`products.multiply` in 16-bit integers, of which x86 multiplies twice as many a cycle as of float32.

Each row of inputs and of weights is scaled by a power of 2, and rounded. That costs a few parts in 10,000,
or nothing if they are small integers times a power of 2 already.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import NDArray

from nnzoo.support.arrays import Int16Array, aligned_zeros

ROWS, COLUMNS = 6, 16  # of a tile, whose sums take 12 of AVX2's 16 registers

_INPUT_BITS = 13  # beside the sign
_LARGEST_SUM = 2 ** (31 - _INPUT_BITS) - 1  # of a row's weights, so that no sum of products overflows
_EXPONENT_BITS, _FRACTION_BITS, _BIAS = 0x7F800000, 23, 127  # of a float32
_LEAST_EXPONENT = -60
_ROUNDER = 1.5 * 2**_FRACTION_BITS  # added to a float32, it leaves the nearest integer in the low bits

_SHORT, _INT, _FLOAT = ir.IntType(16), ir.IntType(32), ir.FloatType()
_SHORTS, _INTS, _FLOATS = (ir.VectorType(kind, COLUMNS) for kind in (_SHORT, _INT, _FLOAT))
_PAIRS = ir.VectorType(_SHORT, 2 * COLUMNS)


def packed(weight: NDArray) -> Int16Array:
    """[outputs, inputs], both in sixteens -> [panels, inputs + 1, 16].

    Two inputs' weights lie side by side. The last line has the exponent of each output's scale.
    """
    sizes, depth = np.abs(weight.astype(np.float64)), weight.shape[1]
    needs = np.maximum(sizes.sum(1) / (_LARGEST_SUM - depth), sizes.max(1) / (2**15 - 2))
    exponents = np.frexp(needs)[1].clip(_LEAST_EXPONENT, _BIAS)
    # Each rounding error is carried to the next weight, so that a filter which sums to 0 still does.
    totals = np.rint(np.ldexp(weight.astype(np.float64), -exponents[:, None]).cumsum(1))
    pairs = np.diff(totals, prepend=0).reshape(-1, COLUMNS, depth // 2, 2).swapaxes(1, 2)
    panels = aligned_zeros((len(pairs), depth + 1, COLUMNS), np.int16)
    panels[:, :-1], panels[:, -1] = pairs.reshape(-1, depth, COLUMNS), exponents.reshape(-1, COLUMNS)
    return panels


def generate_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Of (inputs, panels, result), which `multiply` has checked."""
    inputs, panels, result = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    (rows, depth), (_, width) = (cgutils.unpack_tuple(builder, each.shape) for each in (inputs, result))
    emit, whole = _Emitter(builder, context.codegen().magic_tuple()[-1]), depth.type
    narrow = builder.alloca(_SHORT, builder.mul(depth, whole(ROWS)))
    narrow_rows = [emit.line(narrow, whole(row), depth) for row in range(ROWS)]
    with cgutils.for_range_slice(builder, whole(0), rows, whole(ROWS)) as (top, _):
        places = [builder.add(top, whole(row)) for row in range(ROWS)]
        scales = [
            emit.narrow_row(emit.line(inputs.data, place, depth), row, depth)
            for place, row in zip(places, narrow_rows, strict=True)
        ]
        with cgutils.for_range_slice(builder, whole(0), width, whole(COLUMNS)) as (left, _):
            panel = emit.line(panels.data, left, builder.add(depth, whole(1)))
            for place, scale, sums in zip(places, scales, emit.tile(narrow_rows, panel, depth), strict=True):
                target = emit.pointer(emit.line(result.data, place, width), left, _FLOATS)
                builder.store(builder.fmul(sums, scale), target, align=4)


class _Emitter:
    """Writes the LLVM instructions of each step."""

    def __init__(self, builder: Any, features: str) -> None:
        self._builder, self._features = builder, features

    def line(self, start: Any, index: Any, length: Any) -> Any:
        return self._builder.gep(start, [self._builder.mul(index, length)])

    def pointer(self, start: Any, index: Any, kind: Any) -> Any:
        return self._builder.bitcast(self._builder.gep(start, [index]), kind.as_pointer())

    def narrow_row(self, source: Any, target: Any, depth: Any) -> Any:
        """Rounds a row into `target`, and gives the value of its unit in every lane."""
        builder, whole = self._builder, depth.type
        largest = cgutils.alloca_once_value(builder, _constant(_LEAST_EXPONENT + _BIAS << _FRACTION_BITS))
        with cgutils.for_range_slice(builder, whole(0), depth, whole(COLUMNS)) as (at, _):
            exponents = builder.and_(self._load(source, at, _INTS), _constant(_EXPONENT_BITS))
            builder.store(self._call("llvm.smax.v16i32", _INTS, builder.load(largest), exponents), largest)
        exponent = self._spread(self._call("llvm.vector.reduce.smax.v16i32", _INT, builder.load(largest)))
        unit = builder.sub(exponent, _constant(_INPUT_BITS - 1 << _FRACTION_BITS))
        inverse = builder.bitcast(builder.sub(_constant(2 * _BIAS << _FRACTION_BITS), unit), _FLOATS)
        with cgutils.for_range_slice(builder, whole(0), depth, whole(COLUMNS)) as (at, _):
            values = builder.fmul(self._load(source, at, _FLOATS), inverse)
            rounded = builder.bitcast(builder.fadd(values, _FLOATS([_ROUNDER] * COLUMNS)), _INTS)
            builder.store(builder.trunc(rounded, _SHORTS), self.pointer(target, at, _SHORTS), align=2)
        return builder.bitcast(unit, _FLOATS)

    def tile(self, rows: list[Any], panel: Any, depth: Any) -> list[Any]:
        """Each row's products with a panel, as float32 in the row's unit."""
        builder, whole = self._builder, depth.type
        sums = [cgutils.alloca_once_value(builder, _constant(0)) for _ in rows]
        with cgutils.for_range_slice(builder, whole(0), depth, whole(2)) as (at, _):
            weights = self._load(panel, builder.mul(at, whole(COLUMNS)), _PAIRS)
            for row, total in zip(rows, sums, strict=True):
                pair = builder.bitcast(self._spread(self._load(row, at, _INT)), _PAIRS)
                builder.store(builder.add(builder.load(total), self._pair_products(weights, pair)), total)
        exponents = builder.sext(self._load(panel, builder.mul(depth, whole(COLUMNS)), _SHORTS), _INTS)
        units = builder.shl(builder.add(exponents, _constant(_BIAS)), _constant(_FRACTION_BITS))
        return [
            builder.fmul(builder.sitofp(builder.load(total), _FLOATS), builder.bitcast(units, _FLOATS))
            for total in sums
        ]

    def _pair_products(self, first: Any, second: Any) -> Any:
        builder = self._builder
        if "+avx512bw" in self._features:
            return self._call("llvm.x86.avx512.pmaddw.d.512", _INTS, first, second)
        if "+avx2" in self._features:
            halves = (
                self._call(
                    "llvm.x86.avx2.pmadd.wd",
                    ir.VectorType(_INT, COLUMNS // 2),
                    *(self._pick(each, each, range(start, start + COLUMNS)) for each in (first, second)),
                )
                for start in (0, COLUMNS)
            )
            return self._pick(*halves, range(COLUMNS))  # type: ignore[call-arg]
        wide = ir.VectorType(_INT, 2 * COLUMNS)
        products = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
        return builder.add(
            *(self._pick(products, products, range(start, 2 * COLUMNS, 2)) for start in (0, 1))
        )

    def _load(self, start: Any, index: Any, kind: Any) -> Any:
        return self._builder.load(self.pointer(start, index, kind), align=2)

    def _pick(self, first: Any, second: Any, lanes: range) -> Any:
        return self._builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(list(lanes)))

    def _spread(self, value: Any) -> Any:
        first = self._builder.insert_element(_constant(0), value, _INT(0))
        return self._builder.shuffle_vector(first, first, _constant(0))

    def _call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        return self._builder.call(cgutils.get_or_insert_function(self._builder.module, kind, name), values)


def _constant(value: int) -> Any:
    return _INTS([value] * COLUMNS)
