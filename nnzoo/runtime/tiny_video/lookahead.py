"""What the encoder learns from source frames before it codes them: where things move, and what will last."""

from collections.abc import Mapping, Sequence

import numpy as np

from nnzoo.runtime.kernels.lanes import load, spread, total
from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.tiny_video import flow, projection
from nnzoo.runtime.tiny_video.compensation import PATCH_BITS, compensate, interpolate
from nnzoo.runtime.tiny_video.filtering import enlarged
from nnzoo.runtime.tiny_video.motion import HYPOTHESIS_BITS
from nnzoo.runtime.tiny_video.planes import MARGIN, MOTION_BLOCK, Planes, halved, inside, peak_of, threads_for
from nnzoo.support.arrays import Float32Array, Float64Array, Int16Array, Int32Array, Int64Array
from nnzoo.support.jit import kernel
from nnzoo.support.large_arrays import large_empty

_LEAST_DETAIL = 4  # samples, so that noise in a flat frame is no news


class Source:
    """A frame to code, with its motion toward others as far as that has been asked for."""

    def __init__(self, planes: Planes, number: int, has_thumbnail: bool = True) -> None:
        self.planes, self.number = planes, number
        self.units = tuple(side // MOTION_BLOCK for side in inside(planes[0]).shape)
        self.pyramid = flow.pyramid_of(planes[0])
        self._flows: dict[int, Int16Array] = {}
        self.thumbnail = Source(self._small_planes(), number, False) if has_thumbnail else None

    def _small_planes(self) -> Planes:
        """At a quarter of the size, or as near as the frame is large enough for."""
        resolution = min(2, len(self.pyramid) - 1)
        planes = [luma := self.pyramid[resolution]]
        for plane in self.planes[1:]:
            for _ in range(resolution):
                plane = halved(plane)
            rows, columns = np.array(inside(luma).shape) // 2 - inside(plane).shape
            planes.append(
                np.pad(inside(plane), ((MARGIN, MARGIN + rows), (MARGIN, MARGIN + columns)), "edge")
            )
        return planes

    def flow_to(self, other: "Source") -> Int64Array:
        if other.number not in self._flows:
            self._flows[other.number] = flow.flow_between(self.pyramid, other.pyramid).astype(np.int16)
        return self._flows[other.number].astype(np.int64)

    def moved_from(self, other: "Source") -> list[Int16Array]:
        """The planes of `other`, moved onto this frame. Their margins are not filled."""
        hypotheses = projection.packed(0, self.flow_to(other))
        motions, parts = hypotheses << HYPOTHESIS_BITS | hypotheses, threads_for(self.planes[0].size)
        results = [large_empty((2, *plane.shape), np.int16) for plane in self.planes]

        def move(part: int) -> None:
            for component, (moved, unused) in enumerate(results):
                compensate(
                    [other.planes[component]],
                    motions,
                    component > 0,
                    moved,
                    unused,
                    peak_of(10),
                    (part, parts),
                )

        parallel_map(move, range(parts))
        return [moved for moved, _ in results]


def unit_side(component: int) -> int:
    """In samples of that plane."""
    return MOTION_BLOCK // 2 if component else MOTION_BLOCK


def unit_means(values: Float32Array, component: int = 0) -> Float32Array:
    side = unit_side(component)
    rows = values.reshape(-1, side, values.shape[1]).sum(1)
    return rows.reshape(len(rows), -1, side) @ np.full(side, side**-2, np.float32)


def novelty(frame: Source, before: Source) -> float:
    """From 0 to 1: the share of a frame's detail that the one before fails to predict, at a small size.

    That is of its luma, or of all its planes if that is more: a cut may be in the colour alone.
    """
    assert frame.thumbnail and before.thumbnail
    missed, details = [], []
    for component, moved in enumerate(frame.thumbnail.moved_from(before.thumbnail)):
        samples = inside(frame.thumbnail.planes[component]).astype(np.float32)
        means = enlarged(unit_means(samples, component), unit_side(component))
        detail = unit_means(np.abs(samples - means), component) + _LEAST_DETAIL
        errors = unit_means(np.abs(inside(moved) - samples), component)
        missed.append(np.minimum(errors, detail).sum())
        details.append(detail.sum())
    return float(max(missed[0] / details[0], sum(missed) / sum(details)))


def innovations(frame: Source, references: Sequence[Source]) -> Float32Array:
    """[1 or 3, rows, columns]: each unit's mean squared error from each reference, and from their mean."""
    errors = np.empty((3, *frame.units), np.float32)
    one, other = references[0], references[-1]
    patches = np.empty((2, 2 * MOTION_BLOCK - 1, MOTION_BLOCK), np.int32)
    flows = np.stack([frame.flow_to(each) for each in references])
    _unit_errors(frame.planes[0], one.planes[0], other.planes[0], flows, patches, errors)
    return errors[: 2 * len(references) - 1]


@kernel
def _unit_errors(
    luma: Int16Array,
    one: Int16Array,
    other: Int16Array,
    flows: Int64Array,
    patches: Int32Array,
    errors: Float32Array,
) -> None:
    for row in range(errors.shape[1]):
        for column in range(errors.shape[2]):
            top, left = MARGIN + MOTION_BLOCK * row, MARGIN + MOTION_BLOCK * column
            for index in range(len(flows)):
                down, across = (
                    8 * top + 2 * flows[index, 0, row, column],
                    8 * left + 2 * flows[index, 1, row, column],
                )
                interpolate(other if index else one, down, across, MOTION_BLOCK, patches[index])
            firsts = seconds = boths = spread(0)
            for y in range(MOTION_BLOCK):
                samples = load(luma, (top + y, left)) * (1 << PATCH_BITS)
                first = (load(patches, (0, y, 0)) - samples + 4) >> PATCH_BITS - 1  # in half samples
                second = (load(patches, (len(flows) - 1, y, 0)) - samples + 4) >> PATCH_BITS - 1
                firsts += first * first
                seconds += second * second
                boths += (first + second) * (first + second)
            errors[0, row, column] = total(firsts) / (4 * MOTION_BLOCK**2)
            errors[1, row, column] = total(seconds) / (4 * MOTION_BLOCK**2)
            errors[2, row, column] = total(boths) / (16 * MOTION_BLOCK**2)


def importances(
    frames: Mapping[int, Source],
    order: Sequence[tuple[int, Sequence[int]]],
    errors: Mapping[int, Float32Array],
    step: float,
    beyond: Mapping[int, Float32Array],
) -> dict[int, Float32Array]:
    """How many times an error in each unit of each frame counts: once, and again where it is inherited.

    A unit inherits its reference's error if its own `errors` are too small to be coded at this `step`.
    `order` is that of coding, and `beyond` is what frames outside it inherit.
    """
    shape = next(iter(errors.values())).shape[1:]
    found = {number: np.ones(shape, np.float32) + beyond.get(number, 0) for number in frames}
    for number, references in reversed(order):
        own, weight = errors[number], found[number]
        inherited = weight / (1 + own.min(0) * weight / step**2)
        closeness = 1 / (own[:2] + 0.05 * step**2) ** 2
        for reference, share in zip(references, closeness / closeness.sum(0), strict=False):
            found[reference] += _carried(inherited * share, frames[number].flow_to(frames[reference]))
    return found


def _carried(values: Float32Array, vectors: Int64Array) -> Float32Array:
    """Each unit's value, added to the unit that its vector points at."""
    sums = np.zeros(values.shape)
    _carry(values.astype(np.float64), vectors, sums)
    return sums.astype(np.float32)


@kernel
def _carry(values: Float64Array, vectors: Int64Array, sums: Float64Array) -> None:
    rows, columns = values.shape
    for row in range(rows):
        for column in range(columns):
            y = row + (vectors[0, row, column] + 2 * MOTION_BLOCK) // (4 * MOTION_BLOCK)
            x = column + (vectors[1, row, column] + 2 * MOTION_BLOCK) // (4 * MOTION_BLOCK)
            sums[min(max(y, 0), rows - 1), min(max(x, 0), columns - 1)] += values[row, column]
