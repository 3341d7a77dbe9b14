"""One frame, from its references and its code. The encoder extends this, so both take the same steps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.kernels.scheduler import Task
from nnzoo.runtime.kernels.wavefront import run_wavefront, wavefront_threads
from nnzoo.runtime.layers import binary_coder
from nnzoo.runtime.layers.binary_coder import READ, Coder
from nnzoo.runtime.tiny_video import filtering, motion, projection, substreams, wiener
from nnzoo.runtime.tiny_video.compensation import compensate
from nnzoo.runtime.tiny_video.context_model import ContextWeights
from nnzoo.runtime.tiny_video.contexts import LEAST_RATES
from nnzoo.runtime.tiny_video.filtering import CELLS_PER_ROOT
from nnzoo.runtime.tiny_video.headers import FrameHeader, code_header
from nnzoo.runtime.tiny_video.loop_filter import OUTPUTS, FilterInputs, LoopFilter
from nnzoo.runtime.tiny_video.motion_syntax import code_field
from nnzoo.runtime.tiny_video.planes import (
    GREY,
    MARGIN,
    MOTION_BLOCK,
    block_sums,
    fill_margin,
    halve_into,
    padded_shapes,
    peak_of,
    set_margin,
    threads_for,
)
from nnzoo.runtime.tiny_video.residual import read_roots
from nnzoo.runtime.tiny_video.residual_plane import CELL, INTER, MODE, ResidualPlane, roots_of
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.runtime.tiny_video.turns import Turn, Turns
from nnzoo.runtime.tiny_video.workers import Worker
from nnzoo.support.arrays import Int16Array, Int32Array, Int64Array, UInt8Array
from nnzoo.support.large_arrays import large_empty, sparse_zeros

REVISION = 2  # of the frames' codes, as the encoder writes them. Every earlier one is read too


class Networks(NamedTuple):
    """What one set of weights gives the coders."""

    context: ContextWeights
    loop_filter: LoopFilter
    rate_weight: float  # λ of the cost D + λR that the encoder minimises


@dataclass(frozen=True, eq=False)
class DecodedFrame:
    """A decoded frame, with what later frames take from it. If none refers to it, those arrays are empty."""

    planes: list[Int16Array]
    residual: Int16Array  # of luma
    speeds: Int64Array
    header: FrameHeader
    number: int  # in the order of showing
    generation: int  # larger than that of each of its references


class Format(NamedTuple):
    """Of a clip's frames."""

    planes: int
    height: int
    width: int
    bits: int = 8
    revision: int = REVISION  # 1 added substreams and slopes, and 2 the Wiener filter


class OpenedFrame(NamedTuple):
    """One whose header has been read."""

    header: FrameHeader
    coder: Coder  # of the main code
    substreams: list[list[bytes]]  # the other codes of each plane


class FrameJob(NamedTuple):
    """What a frame is coded from, besides its code or its source."""

    number: int
    references: Sequence[DecodedFrame]  # an encoder has only the first, which it uses
    distances: Sequence[int]  # to each that it may use
    turns: Turns
    is_reference: bool  # of any later frame


class _HasGeneration(Protocol):
    @property
    def generation(self) -> int: ...


_Frame = TypeVar("_Frame", bound=_HasGeneration)


def open_frame(data: bytes, form: Format, latest: FrameHeader | None, contexts: Int32Array) -> OpenedFrame:
    """`contexts` is [ROLES, CONTEXTS, 4]. Those of headers adapt in place. Raises StreamError."""
    others: list[list[bytes]] = [[] for _ in range(form.planes)]
    if form.revision:
        data, others = substreams.split(data, form.planes)
    binary_coder.start(coder := Coder(least_rates=LEAST_RATES), READ, np.frombuffer(data, np.uint8))
    return OpenedFrame(code_header(coder, FrameHeader(0, 0), latest, contexts), coder, others)


def latest_of(references: Sequence[_Frame]) -> _Frame | None:
    """The one that was coded last."""
    return max(references, key=lambda each: each.generation, default=None)


class FrameDecoder:
    """It holds the planes of one frame as that is coded, and uses them again for the next."""

    def __init__(self, networks: Networks, form: Format) -> None:
        self._networks, self._bits, self._revision = networks, form.bits, form.revision
        self._shapes = padded_shapes(form.height, form.width, 3)
        self._units = tuple((side - 2 * MARGIN) // MOTION_BLOCK for side in self._shapes[0])
        self._macs = 0
        self._workers = [Worker(networks.context)]
        self.coder, self.model = self._workers[0].coder, self._workers[0].model  # of the main code
        self.field = motion.MotionField(
            coder=self.coder,
            candidates=np.zeros(motion.CANDIDATES, np.int64),
            candidate_slopes=np.zeros(motion.CANDIDATES, np.int64),
            slopes=np.zeros(self._units, np.int64),
            has_slopes=form.revision > 0,
            splits=sparse_zeros((motion.MOTION_DEPTHS, *self._units), np.int64),
            choices=sparse_zeros((motion.MOTION_DEPTHS, 3, *self._units, 4), np.int64),
        )
        # As the loop filter takes them: for each plane, the samples, the residual and the disagreement.
        self._luma, self._chroma = (
            np.zeros((3, *self._shapes[0]), np.int16),
            np.zeros((6, *self._shapes[1]), np.int16),
        )
        stacks = self._luma, self._chroma[:3], self._chroma[3:]
        self.planes = [self._new_plane(component, stacks[component]) for component in range(form.planes)]
        for plane in self.planes:
            plane.luma_cells = self.planes[0].cells
        self._substreams: list[list[bytes]] = []  # of each plane, besides the main code

    @property
    def macs(self) -> int:
        """The multiply-accumulates so far, with those on the zeros that fill up a vector."""
        return self._macs + sum(worker.model.macs for worker in self._workers)

    def decode(self, opened: OpenedFrame, job: FrameJob) -> Task[DecodedFrame]:
        """The contexts of its role adapt in place. Its turn for motion must have begun."""
        self.coder.copy_from(opened.coder)
        self._substreams = opened.substreams
        return self._code(opened.header, job)

    def _new_plane(self, component: int, stack: Int16Array) -> ResidualPlane:
        rows, columns = shape = stack.shape[1:]
        cells = np.zeros((rows // CELL, columns // CELL, 4), np.int16)
        cells[..., MODE] = INTER
        return ResidualPlane(
            component=component,
            peak=peak_of(self._bits),
            bottom=rows - MARGIN,
            right=columns - MARGIN,
            decoded=stack[0],
            residual=stack[1],
            disagreement=stack[2],
            motion=np.empty(shape, np.int16),
            known_residual=self._chroma[1] if component == 2 else sparse_zeros(shape, np.int16),
            cells=cells,
        )

    def _code(self, header: FrameHeader, job: FrameJob) -> Task[DecodedFrame]:
        """All that follows the header."""
        number, references, distances, turns, is_reference = job
        field, latest = self.field, latest_of(references)
        self._start_planes(header, latest)
        if latest:
            field.distances = np.array(distances)
            field.projected = projection.projected(latest.speeds, latest.number - number, field.distances)
            yield from self._search_motion(references, turns.motion)
            code_field(field)
        turns.motion.end()
        if latest:
            self._compensate(references)
        yield turns.residual.begun
        yield from self._code_residuals()
        turns.residual.end()
        for plane in self.planes:
            fill_margin(plane.decoded)
        planes = yield from self._filtered(turns)
        residual, speeds = np.zeros((0, 0), np.int16), np.zeros((2, 0, 0), np.int64)
        if is_reference:
            residual = filtering.coded_residual(self.planes[0])
            speeds = np.zeros((2, *self._units), np.int64)
            if latest:
                speeds = projection.speeds_of(field.motions, field.distances)
        return DecodedFrame(planes, residual, speeds, header, number, latest.generation + 1 if latest else 0)

    def _start_planes(self, header: FrameHeader, latest: DecodedFrame | None) -> None:
        """What the last frame left inside them is written before it is read."""
        self.field.motions = np.full(self._units, motion.UNKNOWN)
        self.field.sizes, self.field.forms = np.zeros((2, *self._units), np.uint8)
        for plane in self.planes:
            set_margin(plane.decoded, GREY)
            if not latest:
                plane.motion[:], plane.disagreement[:] = GREY, 0
            plane.motion_sizes = self.field.sizes
            offset = header.chroma_offset * (plane.component > 0)
            plane.role, plane.frame_qp = header.role, header.qp + offset
            plane.reference_qp = (latest.header if latest else header).qp + offset
            plane.has_offsets = header.has_offsets
        self.planes[0].known_residual = latest.residual if latest else sparse_zeros(self._shapes[0], np.int16)

    def _compensate(self, references: Sequence[DecodedFrame]) -> None:
        parts = threads_for(self._luma[0].size)

        def compensate_part(part: int) -> int:
            return sum(
                compensate(
                    [each.planes[plane.component] for each in references],
                    self.field.motions,
                    plane.component > 0,
                    plane.motion,
                    plane.disagreement,
                    plane.peak,
                    (part, parts),
                )
                for plane in self.planes
            )

        self._macs += sum(parallel_map(compensate_part, range(parts)))

    def _search_motion(self, references: Sequence[DecodedFrame], turn: Turn) -> Task[None]:
        """A decoder has nothing to search."""
        yield from ()

    def _planes_in_turn(self) -> Iterator[ResidualPlane]:
        """Each must have its residual before the next is taken."""
        for plane in self.planes:
            if plane.component == 1:
                halve_into(self.planes[0].residual, plane.known_residual)
            yield plane

    def _code_residuals(self) -> Task[None]:
        yield from ()  # only the encoder waits here
        for plane in self._planes_in_turn():
            codes = [np.frombuffer(each, np.uint8) for each in self._substreams[plane.component]]
            for worker in self._run_substreams(plane, READ, codes, read_roots):
                binary_coder.check_end(worker.coder)

    def _run_substreams(
        self, plane: ResidualPlane, mode: int, buffers: Sequence[UInt8Array], code_roots: Callable[..., None]
    ) -> list[Worker]:
        """Codes the plane in the main code and in these others, and returns the workers of those."""
        count = 1 + len(buffers)
        self._workers += [Worker(self._networks.context) for _ in range(count - len(self._workers))]
        workers = self._workers[:count]
        for worker in workers:
            worker.turn_to(plane)
        for worker, data in zip(workers[1:], buffers, strict=True):
            binary_coder.start(worker.coder, mode, data)
            worker.coder.contexts = self.coder.contexts.copy()

        def step(_: int, row: int, start: int, stop: int) -> None:
            worker = workers[row % count]
            code_roots(worker.model, worker.plane, row, start, stop)

        grid = roots_of(plane)
        run_wavefront(step, *grid, min(count, wavefront_threads(*grid)), most_rows=count)
        return workers[1:]

    def _filtered(self, turns: Turns) -> Task[list[Int16Array]]:
        """It reads all before it filters, so that the next frame need not wait."""
        is_coded, gains = filtering.coded_roots(self.planes[0]), np.zeros(len(self.planes), np.int64)
        is_filtered, taps = np.zeros_like(is_coded), list[Int64Array | None]()
        yield turns.filtering.begun
        filtering.code_filtering(self.coder, gains, is_coded, np.zeros(is_coded.shape), is_filtered)
        turns.filtering.end()
        yield turns.wiener.begun
        if self._revision >= 2:
            taps = [wiener.code_taps(self.coder, each.component, wiener.unused()) for each in self.planes]
        binary_coder.check_end(self.coder)
        turns.wiener.end()
        planes = filtering.with_changes(self.planes, self._changes(is_filtered), gains, is_filtered)
        if all(each is None for each in taps):
            return planes
        inputs = wiener.wiener_planes(self.planes, planes, self._changed_roots(is_coded))
        return list(map(wiener.filtered, inputs, taps))

    def _changed_roots(self, is_coded: Int64Array) -> Int64Array:
        """1 for each root block that is more than a still copy of a reference."""
        is_moving = self.field.motions & motion.STILL_BITS != motion.STILL
        return np.sign(is_coded + block_sums(is_moving.astype(np.int64), ROOT // MOTION_BLOCK))

    def filter_inputs(self) -> FilterInputs:
        """Of the latest frame. The next one overwrites their samples."""
        return filtering.filter_inputs(self.planes, self._luma, self._chroma)

    def _changes(self, roots: Int64Array) -> Int16Array:
        """The filter's [rows, columns, OUTPUTS]. They are right in the root blocks that are not 0."""
        rows, columns = (2 * each for each in self._units)
        if not roots.any():
            return large_empty((rows, columns, OUTPUTS), np.int16)
        is_wanted = filtering.enlarged(roots > 0, CELLS_PER_ROOT)[:rows, :columns]
        changes, macs = self._networks.loop_filter.changes(self.filter_inputs(), is_wanted)
        self._macs += macs
        return changes
