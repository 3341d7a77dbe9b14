"""A reference's luma at every quarter-sample shift, in 8 bits, so that a search need not interpolate."""

from functools import partial

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.short_lanes import SHORTS, limit, put, take
from nnzoo.runtime.tiny_video.compensation import TAPS
from nnzoo.runtime.tiny_video.planes import EXTRA_BITS, GREY
from nnzoo.support.arrays import Int16Array, UInt8Array
from nnzoo.support.jit import inner_kernel, kernel

PHASES = 16  # 4 × the quarters down, plus those across

_EDGE = 4  # rows at the top and at the bottom that are left out, as the filter would pass the plane's end
_ROWS_AT_ONCE = 8


def fill_phases(plane: Int16Array, phases: UInt8Array) -> None:
    """`phases` is [PHASES, H, W]. Its outermost eight samples are not right."""
    samples, shifted = plane.reshape(-1), phases.reshape(PHASES, -1)
    for loop in (partial(_shift_across, samples), _shift_down):
        parallel_for([partial(loop, shifted, plane.shape[1])], len(plane) // _ROWS_AT_ONCE, 1)


@inner_kernel
def _span(phases: UInt8Array, width: int, start: int, stop: int) -> tuple[int, int]:
    """The places of so many strips of rows."""
    rows = phases.shape[1] // width
    return max(start * _ROWS_AT_ONCE, _EDGE) * width, min(stop * _ROWS_AT_ONCE, rows - _EDGE) * width


@kernel
def _shift_across(plane: Int16Array, phases: UInt8Array, width: int, start: int, stop: int) -> None:
    """The sums are of 9-bit samples less mid-grey, which fit 16 bits."""
    first, last = _span(phases, width, start, stop)
    for at in range(first, last, SHORTS):
        put(phases[0], at, limit((take(plane, at) + 2) >> EXTRA_BITS, 0, 255))
    for quarters in range(1, 4):
        target, taps = phases[quarters], TAPS[2 * quarters]
        for at in range(first, last, SHORTS):
            sums = ((take(plane, at - 3) - GREY) >> 1) * taps[0] + 80  # a half, and what the shift drops
            for tap in range(1, 8):
                sums += ((take(plane, at + tap - 3) - GREY) >> 1) * taps[tap]
            put(target, at, limit((sums >> 7) + 128, 0, 255))


@kernel
def _shift_down(phases: UInt8Array, width: int, start: int, stop: int) -> None:
    first, last = _span(phases, width, start, stop)
    for phase in range(4, PHASES):
        source, target, taps = phases[phase & 3], phases[phase], TAPS[2 * (phase >> 2)]
        for at in range(first, last, SHORTS):
            sums = take(source, at - 3 * width) * taps[0] + 32
            for tap in range(1, 8):
                sums += take(source, at + (tap - 3) * width) * taps[tap]
            put(target, at, limit(sums >> 6, 0, 255))
