"""A small linear filter after the network's, whose taps the encoder fits to the clip and sends.

It mends what the network cannot know, such as how much this clip's motion compensation has blurred. A block
takes the taps of its class, which goes by its activity and its direction. Each role keeps its taps from frame
to frame, and a frame sends changes to them, for groups of classes at once.
"""

from collections.abc import Sequence
from functools import partial
from typing import Annotated, NamedTuple

import numpy as np

from nnzoo.runtime.kernels.lanes import LANES, Lanes, clip, load, spread, store, total
from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.binary_coder import BIAS, Coder, code_bit, code_golomb, code_plain
from nnzoo.runtime.tiny_video import contexts
from nnzoo.runtime.tiny_video.contexts import WIENER_CLASSES, WIENER_TAPS
from nnzoo.runtime.tiny_video.planes import MARGIN, QP_COUNT, STEP_BITS, STEPS, fill_margin, threads_for
from nnzoo.runtime.tiny_video.residual_plane import ResidualPlane
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Int16Array, Int64Array
from nnzoo.support.jit import inner_kernel, kernel

TAP_BITS = 7  # after the binary point
LARGEST_TAP = 255
BLOCK_ROWS = 4  # of a block, which is LANES wide

_DIRECTIONS = 3  # none, mostly across, mostly down
_ACTIVITIES = (3, 10, 29)  # in steps: a block's sum of second differences, from which the next class starts
_CONSTANT = 8  # the input whose tap is an offset


def _groups() -> Int64Array:
    classes = np.arange(WIENER_CLASSES)
    activities, directions = np.divmod(classes, _DIRECTIONS)
    by_kind = [each == np.unique(each)[:, None] for each in (0 * classes, activities, directions, classes)]
    return np.concatenate(by_kind).astype(np.int64)


GROUPS = _groups()
"""[groups, WIENER_CLASSES], 1 for a member: all classes, each activity, each direction, and each class."""


class Choice(NamedTuple):
    """What a frame says of one plane's filter."""

    is_used: bool
    is_fresh: bool  # whether the taps start again from zero
    changes: Int64Array  # [groups, WIENER_TAPS]


def unused() -> Choice:
    return Choice(False, False, np.zeros((len(GROUPS), WIENER_TAPS), np.int64))


class WienerPlane(Struct):
    """What the filter reads of one plane."""

    samples: Annotated[Int16Array, 2]  # after the network's filter
    decoded: Annotated[Int16Array, 2]  # before it
    residual: Annotated[Int16Array, 2]
    is_filtered: Annotated[Int64Array, 2]  # for each root block of luma
    root: int  # the side of such a block in this plane
    step: int  # in samples
    peak: int


def wiener_planes(
    planes: Sequence[ResidualPlane], filtered: Sequence[Int16Array], is_filtered: Int64Array
) -> list[WienerPlane]:
    """`filtered` is what the network's filter made of `planes`."""
    return [
        WienerPlane(
            samples=samples,
            decoded=plane.decoded,
            residual=plane.residual,
            is_filtered=is_filtered,
            root=ROOT >> min(plane.component, 1),
            step=int(STEPS[min(max(plane.frame_qp, 0), QP_COUNT - 1)]) >> STEP_BITS,
            peak=plane.peak,
        )
        for plane, samples in zip(planes, filtered, strict=True)
    ]


def taps_of(coder: Coder, component: int) -> np.ndarray:
    """[WIENER_CLASSES, WIENER_TAPS] of the coder's role, as a view of its contexts."""
    first = contexts.WIENER_STATE + component * WIENER_CLASSES * WIENER_TAPS
    return coder.contexts[first : first + WIENER_CLASSES * WIENER_TAPS, BIAS].reshape(WIENER_CLASSES, -1)


def code_taps(coder: Coder, component: int, choice: Choice) -> Int64Array | None:
    """The plane's taps for this frame, or None if it is not filtered. A reader gives `unused()`."""
    changes = choice.changes
    is_used, is_fresh = _code_changes(
        coder, min(component, 1), int(choice.is_used), int(choice.is_fresh), changes
    )
    if not is_used:
        return None
    kept = taps_of(coder, component)
    taps = (kept * (not is_fresh) + GROUPS.T @ changes).clip(-LARGEST_TAP, LARGEST_TAP)
    kept[:] = taps
    return taps


@kernel
def _code_changes(
    coder: Coder, is_chroma: int, is_used: int, is_fresh: int, changes: Int64Array
) -> tuple[int, int]:
    if not code_bit(coder, contexts.WIENER_USED + is_chroma, 0, is_used):
        return 0, 0
    largest = 0
    for change in changes.flat:
        largest = max(largest, abs(int(change)))
    if not code_bit(coder, contexts.WIENER_CHANGED + is_chroma, 0, largest > 0):
        return 1, 0
    is_fresh = code_bit(coder, contexts.WIENER_FRESH, 0, is_fresh)
    for group in range(len(changes)):
        largest = 0
        for tap in range(WIENER_TAPS):
            largest = max(largest, abs(changes[group, tap]))
        if code_bit(coder, contexts.WIENER_GROUP + is_chroma + 2 * (group > 0), 0, largest > 0):
            for tap in range(WIENER_TAPS):
                changes[group, tap] = _code_change(coder, changes[group, tap])
    return 1, is_fresh


@inner_kernel
def _code_change(coder: Coder, change: int) -> int:
    if not code_bit(coder, contexts.WIENER_NONZERO, 0, change != 0):
        return 0
    size = min(1 + code_golomb(coder, contexts.WIENER_MAGNITUDE, 6, abs(change) - 1), 2 * LARGEST_TAP)
    return -size if code_plain(coder, 1, change < 0) else size


def filtered(plane: WienerPlane, taps: Int64Array | None) -> Int16Array:
    """A padded plane."""
    if taps is None:
        return plane.samples
    result, rows = plane.samples.copy(), (len(plane.samples) - 2 * MARGIN) // BLOCK_ROWS
    step = partial(_filter_rows, plane, taps.astype(np.int32), result)
    parallel_for([step], rows, -(-rows // threads_for(result.size)))
    fill_margin(result)
    return result


@inner_kernel
def class_of(plane: WienerPlane, top: int, left: int) -> int:
    """Of the block with that corner."""
    across = down = spread(0)
    for y in range(top, top + BLOCK_ROWS):
        twice = load(plane.samples, (y, left)) * 2
        across += abs(twice - load(plane.samples, (y, left - 1)) - load(plane.samples, (y, left + 1)))
        down += abs(twice - load(plane.samples, (y - 1, left)) - load(plane.samples, (y + 1, left)))
    across_sum, down_sum = total(across), total(down)
    activity = 0
    for least in _ACTIVITIES:
        activity += across_sum + down_sum >= least * plane.step
    return _DIRECTIONS * activity + (across_sum > 2 * down_sum) + 2 * (down_sum > 2 * across_sum)


@inner_kernel
def inputs_at(plane: WienerPlane, y: int, x: int) -> tuple[Lanes, ...]:
    """What each tap multiplies, for the samples from there on. Clipped differences leave edges alone."""
    here = load(plane.samples, (y, x))
    right, left, across = _differences(plane, here, y, x, 0, 1)
    below, above, down = _differences(plane, here, y, x, 1, 0)
    below_right, above_left, falling = _differences(plane, here, y, x, 1, 1)
    below_left, above_right, rising = _differences(plane, here, y, x, 1, -1)
    return (
        across,
        down,
        falling,
        rising,
        _differences(plane, here, y, x, 0, 2)[2],
        _differences(plane, here, y, x, 2, 0)[2],
        right + left,
        below + above,
        below_right + above_left,
        below_left + above_right,
        right - left,
        below - above,
        here - load(plane.decoded, (y, x)),
        load(plane.residual, (y, x)),
        spread(_CONSTANT),
    )


@inner_kernel
def _differences(
    plane: WienerPlane, here: Lanes, y: int, x: int, down: int, across: int
) -> tuple[Lanes, Lanes, Lanes]:
    """To a neighbour, and to the one opposite; and their sum when each is clipped to a step."""
    one = load(plane.samples, (y + down, x + across)) - here
    other = load(plane.samples, (y - down, x - across)) - here
    return one, other, clip(one, -plane.step, plane.step) + clip(other, -plane.step, plane.step)


@kernel
def _filter_rows(plane: WienerPlane, taps: np.ndarray, result: Int16Array, start: int, stop: int) -> None:
    """Those rows of blocks. The last block of a row may reach into the margin."""
    for row in range(start, stop):
        top, flags = MARGIN + BLOCK_ROWS * row, plane.is_filtered[BLOCK_ROWS * row // plane.root]
        for root in range(len(flags)):
            first = MARGIN + root * plane.root
            for left in range(first, min(first + plane.root * flags[root], result.shape[1] - MARGIN), LANES):
                own = taps[class_of(plane, top, left)]
                for y in range(top, top + BLOCK_ROWS):
                    inputs, change = inputs_at(plane, y, left), spread(1 << TAP_BITS - 1)
                    for tap in range(WIENER_TAPS):
                        change += inputs[tap] * own[tap]
                    store(
                        result,
                        (y, left),
                        clip(load(plane.samples, (y, left)) + (change >> TAP_BITS), 0, plane.peak),
                    )
