"""Any frames through any post-filter, though the restorer takes only progressive 4:2:0 or grey.

Other frames are shown to it in that form, and only its changes are carried back. So what it leaves alone
stays exact.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.arrays import RGB_TO_YCBCR, YCBCR_TO_RGB, pad_to_grid
from nnzoo.media.video.planar import DEEP_PEAK, PlanarClip, PlanarFrame, is_full_range, with_first_frame
from nnzoo.media.video.sampling import Sampling
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.pictures import VideoFrame
from nnzoo.support.arrays import Float32Array, VideoPlane, bits_of

T = TypeVar("T")
R = TypeVar("R")

Planes: TypeAlias = Sequence[VideoPlane]
Repair: TypeAlias = Callable[[Iterable[Planes]], Iterator[Planes]]  # it may read some frames ahead

_LEAST_INTERLACED_HEIGHT = 4  # at which each field has a row of chroma
_DEEPENING = DEEP_PEAK / 255


def repaired_frames(
    clip: PlanarClip, enhancer: ArrayEnhancer, strength: float
) -> Iterator[tuple[PlanarFrame, bool]]:
    """Each frame, and whether any of its samples has changed."""
    first, clip = with_first_frame(clip)
    repair = _repair_of(clip, first.planes, enhancer, strength)
    if clip.field_order and len(first.planes[0]) >= _LEAST_INTERLACED_HEIGHT:
        repair = partial(_by_fields, repair)
    for frame, planes in _paired(clip.frames, lambda frames: repair(each.planes for each in frames)):
        yield frame._replace(planes=planes), not all(map(np.array_equal, planes, frame.planes))


def _repair_of(clip: PlanarClip, first: Planes, enhancer: ArrayEnhancer, strength: float) -> Repair:
    bits, is_full = bits_of(first[0]), is_full_range(clip.colour, len(first) == 1)
    repair: Repair
    if isinstance(enhancer, BlindEnhancer):
        if clip.sampling is Sampling.RGB:  # in 10 bits, so that the changes are rounded only once
            repair = partial(enhancer.enhance_frames, bits=10, is_full_range=True, strength=strength)
            return partial(_as_ycbcr, partial(_as_420, repair, Sampling.YUV444))
        repair = partial(enhancer.enhance_frames, bits=bits, is_full_range=is_full, strength=strength)
    elif clip.sampling is Sampling.RGB:
        return lambda frames: (list(enhancer.enhance(np.stack(each), None, strength)) for each in frames)
    else:
        repair = partial(map, partial(_as_picture, enhancer, bits, is_full, strength))
    return repair if clip.sampling is Sampling.YUV420 else partial(_as_420, repair, clip.sampling)


def _paired(items: Iterable[T], process: Callable[[Iterator[T]], Iterator[R]]) -> Iterator[tuple[T, R]]:
    """Each item with its result. `itertools.tee` would hold dozens of frames that are done with."""
    waiting = deque[T]()

    def taken() -> Iterator[T]:
        for item in items:
            waiting.append(item)
            yield item

    for result in process(taken()):
        yield waiting.popleft(), result


def _by_fields(repair: Repair, frames: Iterable[Planes]) -> Iterator[Planes]:
    """The two fields show different moments, which a filter across the rows would mix."""
    fields = repair([plane[row::2] for plane in planes] for planes in frames for row in (0, 1))
    for top, bottom in zip(fields, fields, strict=True):
        woven = []
        for even, odd in zip(top, bottom, strict=True):
            plane = np.empty((len(even) + len(odd), even.shape[1]), even.dtype)
            plane[::2], plane[1::2] = even, odd
            woven.append(plane)
        yield woven


def _changes(
    repair: Repair, shown: Callable[[Planes], Planes], frames: Iterable[Planes]
) -> Iterator[tuple[Planes, list[Float32Array]]]:
    """Each frame, and what the repair adds to the planes as which it is `shown`."""
    pairs = ((planes, shown(planes)) for planes in frames)
    for (planes, before), after in _paired(pairs, lambda taken: repair(each for _, each in taken)):
        yield planes, [np.subtract(*each, dtype=np.float32) for each in zip(after, before, strict=True)]


def _as_420(repair: Repair, sampling: Sampling, frames: Iterable[Planes]) -> Iterator[Planes]:
    rows, columns = (2 // step for step in sampling.steps)

    def halved(chroma: VideoPlane) -> VideoPlane:
        even = pad_to_grid(chroma[None], 2)[0, :, : None if columns == 2 else chroma.shape[1]]
        parts = [even[row::rows, column::columns] for row in range(rows) for column in range(columns)]
        return np.rint(np.mean(parts, 0, np.float32)).astype(chroma.dtype)

    for planes, (luma, *chroma) in _changes(repair, lambda each: [each[0], *map(halved, each[1:])], frames):
        yield _added(planes, [luma, *(each.repeat(rows, 0).repeat(columns, 1) for each in chroma)])


def _as_ycbcr(repair: Repair, frames: Iterable[Planes]) -> Iterator[Planes]:
    """Of RGB frames. `repair` gets 10 bits at full range."""

    def converted(rgb: Planes) -> Planes:
        planes = _mixed(RGB_TO_YCBCR * _DEEPENING, rgb)
        planes[1:] += 512
        return list(np.rint(planes).clip(0, DEEP_PEAK).astype(np.uint16))

    for planes, changes in _changes(repair, converted, frames):
        yield _added(planes, _mixed(YCBCR_TO_RGB / _DEEPENING, changes))


def _as_picture(enhancer: ArrayEnhancer, bits: int, is_full: bool, strength: float, planes: Planes) -> Planes:
    """Through a post-filter of still pictures. The planes are taken for a JPEG's, whatever their matrix."""
    frame, whole = VideoFrame(planes, bits, is_full), np.s_[0 : 1 << 30, 0 : 1 << 30]
    # A black frame shows where the planes have their zero.
    black = [np.full((2, 2), 0 if is_full else 16 << bits - 8), *[np.full((1, 1), 128 << bits - 8)] * 2]
    offsets = VideoFrame(black[: len(planes)], bits, is_full).planes(whole)[:, :1, :1]
    to_pixels, to_planes = (YCBCR_TO_RGB, RGB_TO_YCBCR) if len(planes) == 3 else (np.eye(1, 3), np.eye(3, 1))
    pixels = np.rint(_mixed(to_pixels, frame.planes(whole) - offsets)).clip(0, 255).astype(np.uint8)
    height, width = planes[0].shape
    pixels = np.ascontiguousarray(pixels[:, :height, :width])
    changes = np.subtract(enhancer.enhance(pixels, None, strength), pixels, dtype=np.float32)
    frame.add(whole, _mixed(to_planes, pad_to_grid(changes, 2)), 1)
    return frame.result


def _mixed(matrix: NDArray, planes: Sequence[NDArray] | NDArray) -> Float32Array:
    return np.einsum("ij,jyx->iyx", matrix.astype(np.float32), np.asarray(planes, np.float32))


def _added(planes: Planes, changes: Iterable[Float32Array]) -> Planes:
    """`changes` may overhang the planes."""
    peak = 2 ** bits_of(planes[0]) - 1
    return [
        np.rint(plane + change[: plane.shape[0], : plane.shape[1]]).clip(0, peak).astype(plane.dtype)
        for plane, change in zip(planes, changes, strict=True)
    ]
