"""How a block's vectors change from unit to unit, so that one block can zoom, turn or shear.

A hypothesis has four slopes: of its downward part down and across, and then of its sideways part. They are in
eighths of a quarter sample a unit. Those of a motion's two hypotheses are the signed bytes of one int64.
"""

from nnzoo.support.jit import inner_kernel

SLOPES = 4  # of a hypothesis
STEEPEST = 127
LEAST_SLOPED_UNITS = 8  # of a block that may send slopes. A smaller one can take them over

_SLOPE_BITS = 3


@inner_kernel
def slope_at(slopes: int, index: int) -> int:
    """Those of the second hypothesis follow the first's."""
    return slopes << 56 - 8 * index >> 56


@inner_kernel
def with_slope(slopes: int, index: int, value: int) -> int:
    return slopes & ~(255 << 8 * index) | (min(max(value, -STEEPEST), STEEPEST) & 255) << 8 * index


@inner_kernel
def change_over(slopes: int, which: int, down: int, across: int) -> tuple[int, int]:
    """Of a hypothesis's vector, over a way in half units."""
    first, half = SLOPES * which, 1 << _SLOPE_BITS
    return (
        slope_at(slopes, first) * down + slope_at(slopes, first + 1) * across + half >> _SLOPE_BITS + 1,
        slope_at(slopes, first + 2) * down + slope_at(slopes, first + 3) * across + half >> _SLOPE_BITS + 1,
    )


@inner_kernel
def slope_of(change: float, way: float) -> int:
    """From a change in quarter samples, over a way in half units."""
    return round(change / way * (2 << _SLOPE_BITS))
