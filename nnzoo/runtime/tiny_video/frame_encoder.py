"""One frame's code, from its source: the decoder's steps, each searched first and then written."""

from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from nnzoo.runtime.kernels.scheduler import Scheduler, Task
from nnzoo.runtime.kernels.wavefront import run_wavefront, wavefront_threads
from nnzoo.runtime.layers import binary_coder
from nnzoo.runtime.layers.binary_coder import PRICE, WRITE, Coder
from nnzoo.runtime.tiny_video import filtering, motion, substreams, wiener, wiener_fitting
from nnzoo.runtime.tiny_video.coefficients import new_trellis
from nnzoo.runtime.tiny_video.contexts import LEAST_RATES
from nnzoo.runtime.tiny_video.distortion import root_errors
from nnzoo.runtime.tiny_video.filtering import GAIN_BITS, LARGEST_GAIN
from nnzoo.runtime.tiny_video.frames import DecodedFrame, Format, FrameDecoder, FrameJob, Networks
from nnzoo.runtime.tiny_video.headers import FrameHeader, code_header
from nnzoo.runtime.tiny_video.intra import MODES
from nnzoo.runtime.tiny_video.kept_choices import kept_choices, write_roots
from nnzoo.runtime.tiny_video.motion import MOST_REFERENCES, MOTION_DEPTHS, ROOT_UNITS
from nnzoo.runtime.tiny_video.motion_costs import MotionSearch
from nnzoo.runtime.tiny_video.motion_search import search_motion
from nnzoo.runtime.tiny_video.phase_store import PhaseStore
from nnzoo.runtime.tiny_video.planes import (
    MOTION_BLOCK,
    QP_COUNT,
    QP_PER_OCTAVE,
    STEP_BITS,
    STEPS,
    Planes,
    block_sums,
)
from nnzoo.runtime.tiny_video.presets import Preset
from nnzoo.runtime.tiny_video.residual_plane import QP_PER_OFFSET, ResidualPlane, roots_of
from nnzoo.runtime.tiny_video.residual_search import ResidualSearch, search_roots
from nnzoo.runtime.tiny_video.transforms import KINDS, ROOT
from nnzoo.runtime.tiny_video.turns import Turn, Turns
from nnzoo.runtime.tiny_video.wiener import WienerPlane
from nnzoo.runtime.tiny_video.workers import Worker
from nnzoo.support.arrays import Int16Array, Int32Array, Int64Array
from nnzoo.support.large_arrays import sparse_zeros

_UNITS_PER_ROOT = ROOT // MOTION_BLOCK
_BYTES_PER_SAMPLE = 8  # more than any frame takes
_HEADER_BYTES = 64  # more than any header takes
_MOTION_RATE_SHARE = 0.9  # of λ, by which the motion's search prices bits
_FILTER_BITS = 1.5  # that filtering a root block must save, for the decoder's time
_TAP_PRICES = (1, 1, 1.5, 1.5)  # of a bit of the Wiener filter, by role. A fit to few blocks flatters itself
_NOWHERE = np.zeros(0, np.uint8)  # for a coder that only adapts


@dataclass(frozen=True)
class FramePlan:
    """What is settled about a frame before it is searched."""

    source: Planes
    number: int
    header: FrameHeader
    offsets: Int32Array  # of each root block of luma
    rate_share: float  # of the usual λ: by its role, and for what the QP was rounded by
    seeds: Int64Array  # [references, 2, rows, columns]: about where each unit is in each reference


class PlannedFrame(NamedTuple):
    """One whose header has been written."""

    header: FrameHeader
    coder: Coder  # of the main code, with room for the header alone
    plan: FramePlan


def write_header(plan: FramePlan, latest: FrameHeader | None, contexts: Int32Array) -> PlannedFrame:
    """The counterpart of `frames.open_frame`."""
    binary_coder.start(coder := Coder(least_rates=LEAST_RATES), WRITE, np.zeros(_HEADER_BYTES, np.uint8))
    return PlannedFrame(code_header(coder, plan.header, latest, contexts), coder, plan)


class _Searcher(Worker):
    """One thread's part of both searches. Its coder only prices and adapts."""

    def __init__(self, networks: Networks, preset: Preset, phases: np.ndarray) -> None:
        super().__init__(networks.context)
        candidates, slopes = np.zeros((2, motion.CANDIDATES), np.int64)
        self.field = motion.MotionField(coder=self.coder, candidates=candidates, candidate_slopes=slopes)
        self.motion = MotionSearch(
            field=self.field,
            effort=preset.motion,
            phases=phases,
            found=np.zeros((MOTION_DEPTHS, MOST_REFERENCES), np.int64),
        )
        self.residual = ResidualSearch(
            model=self.model,
            plane=self.plane,
            trellis=new_trellis(0),
            effort=preset.residual,
            errors=np.zeros((ROOT, ROOT), np.int32),
            halves=np.zeros((len(KINDS), ROOT, ROOT), np.int32),
            spectra=np.zeros((len(KINDS), ROOT, ROOT), np.int32),
            kind_costs=np.zeros(len(KINDS)),
            estimates=np.zeros(MODES),
        )


class FrameEncoder(FrameDecoder):
    """Threads search a frame in a wavefront, and then it is written. No price depends on their number."""

    def __init__(
        self, networks: Networks, form: Format, preset: Preset, scheduler: Scheduler, phases: PhaseStore
    ) -> None:
        super().__init__(networks, form)
        self._preset, self._scheduler, self._phases = preset, scheduler, phases
        self._room = sparse_zeros(
            [_BYTES_PER_SAMPLE * sum(each.decoded.size for each in self.planes)], np.uint8
        )
        self._kept = [kept_choices(*roots_of(plane)) for plane in self.planes]
        self._searchers: list[_Searcher] = []
        self.most_substreams = substreams.MOST_SUBSTREAMS

    def encode(self, planned: PlannedFrame, job: FrameJob, is_filtered: bool = True) -> Task[DecodedFrame]:
        """Its result is what `decode` makes of the code, which `finish` then gives."""
        self.plan = planned.plan
        self._is_filtered = is_filtered
        self._rate_weight = self.plan.rate_share * self._networks.rate_weight
        self.coder.copy_from(planned.coder)
        self._room[:_HEADER_BYTES] = planned.coder.data
        self.coder.data = self._room
        return self._code(planned.header, job)

    def finish(self) -> bytes:
        return substreams.joined(binary_coder.finish(self.coder), self._substreams)

    def _steps(self) -> np.ndarray:
        """Of each root block of luma, in samples."""
        qps = self.plan.header.qp + QP_PER_OFFSET * self.plan.offsets
        return STEPS[qps.clip(0, QP_COUNT - 1)] / 2**STEP_BITS

    def _searchers_for(self, rows: int, columns: int) -> list[_Searcher]:
        """One for each thread that a grid can keep busy."""
        count = wavefront_threads(rows, columns)
        while len(self._searchers) < count:
            self._searchers.append(_Searcher(self._networks, self._preset, self._phases.phases))
        return self._searchers[:count]

    def _search_motion(self, references: Sequence[DecodedFrame], turn: Turn) -> Task[None]:
        slots = yield from self._phases.slots_of(references, turn.ended)
        rows, columns = (-(-side // ROOT_UNITS) for side in self._units)
        steps = filtering.enlarged(self._steps(), _UNITS_PER_ROOT)
        searchers = self._searchers_for(rows, columns)
        for searcher in searchers:
            searcher.field.copy_from(self.field, but=("coder", "candidates", "candidate_slopes"))
            binary_coder.start(searcher.coder, WRITE, _NOWHERE)
            search = searcher.motion
            search.slots, search.steps = slots, steps
            search.rate_weight = _MOTION_RATE_SHARE * self._rate_weight
            search.source, search.seeds = self.plan.source[0], self.plan.seeds

        contexts = np.repeat(self.coder.contexts[None], rows, 0)  # each row adapts its own

        def step(thread: int, row: int, start: int, stop: int) -> None:
            searchers[thread].coder.contexts = contexts[row]
            search_motion(searchers[thread].motion, row, start, stop)

        run_wavefront(step, rows, columns, len(searchers))
        self.field.motions[:] = motion.UNKNOWN

    def _code_residuals(self) -> Task[None]:
        """A plane is written while the next is searched, which reads its residual, modes and densities.

        The writer stores those again as its search left them. Only a cell's OFFSET changes, which no search
        may read.
        """
        contexts = self.coder.contexts.copy()
        self._substreams, written = [], None
        for plane in self._planes_in_turn():
            offsets = self._offsets_of(plane)
            self._search_residual(plane, offsets, contexts)
            written = self._scheduler.start(self._write_residual(plane, offsets, written))
        assert written
        yield written

    def _offsets_of(self, plane: ResidualPlane) -> Int32Array:
        """A root block of chroma takes the mean of its four of luma."""
        offsets = self.plan.offsets
        if not plane.component:
            return offsets
        return np.rint(block_sums(offsets, 2) / block_sums(np.ones_like(offsets), 2)).astype(np.int32)

    def _search_residual(self, plane: ResidualPlane, offsets: Int32Array, contexts: Int32Array) -> None:
        searchers = self._searchers_for(*roots_of(plane))
        for searcher in searchers:
            searcher.turn_to(plane)
            searcher.coder.mode, searcher.coder.contexts = PRICE, contexts
            search = searcher.residual
            search.source, search.offsets = self.plan.source[plane.component], offsets
            search.kept, search.trellis.rate_weight = self._kept[plane.component], self._rate_weight

        def step(thread: int, row: int, start: int, stop: int) -> None:
            search_roots(searchers[thread].residual, row, start, stop)

        run_wavefront(step, *roots_of(plane), len(searchers))

    def _write_residual(
        self, plane: ResidualPlane, offsets: Int32Array, before: Future[None] | None
    ) -> Task[None]:
        """It goes on from where the write `before` leaves the main code, and adds its other substreams."""
        if before:
            yield before
        kept, (rows, columns) = self._kept[plane.component], roots_of(plane)
        count = min(substreams.count_for(int(kept.counts.sum()), rows, columns), self.most_substreams)
        room = _BYTES_PER_SAMPLE * ROOT**2 * columns * -(-rows // count)
        buffers = [np.empty(room, np.uint8) for _ in range(count - 1)]
        workers = self._run_substreams(plane, WRITE, buffers, partial(write_roots, kept, offsets))
        self._substreams.append([binary_coder.finish(worker.coder) for worker in workers])

    def _filtered(self, turns: Turns) -> Task[list[Int16Array]]:
        is_coded = filtering.coded_roots(self.planes[0])
        planes = yield from self._filtered_by_network(is_coded, turns.filtering)
        inputs = wiener.wiener_planes(self.planes, planes, self._changed_roots(is_coded))
        taps = yield from self._wiener_taps(inputs, turns.wiener)
        return list(map(wiener.filtered, inputs, taps))

    def _wiener_taps(self, inputs: Sequence[WienerPlane], turn: Turn) -> Task[list[Int64Array | None]]:
        role = self.plan.header.role
        stride = self._preset.wiener_strides[role] * self._is_filtered
        products = [
            wiener_fitting.correlations(each, source, self._steps_of(plane), stride) / self._rate_weight
            for each, source, plane in zip(inputs, self.plan.source, self.planes, strict=True)
            if stride
        ]
        yield turn.begun
        choices = [
            wiener_fitting.choose(each, wiener.taps_of(self.coder, component), _TAP_PRICES[role])
            for component, each in enumerate(products)
        ] or [wiener.unused() for _ in inputs]
        taps = [wiener.code_taps(self.coder, *each) for each in enumerate(choices)]
        turn.end()
        return taps

    def _steps_of(self, plane: ResidualPlane) -> np.ndarray:
        """As `_steps`, in that plane."""
        return self._steps() * 2 ** ((plane.frame_qp - self.plan.header.qp) / QP_PER_OCTAVE)

    def _filtered_by_network(self, is_coded: Int64Array, turn: Turn) -> Task[list[Int16Array]]:
        """The gains are those of least squares."""
        is_tried = self._roots_to_filter(is_coded)
        changes = self._changes(is_tried)
        gains, savings = np.zeros(len(self.planes), np.int64), np.zeros(is_coded.shape)
        fits = filtering.fit_of_changes(self.planes, self.plan.source, changes, is_tried)
        for component, (plane, fit) in enumerate(zip(self.planes, fits, strict=True)):
            agreement, energy = fit / self._steps_of(plane) ** 2
            gains[component] = np.clip(
                round(2**GAIN_BITS * agreement.sum() / (energy.sum() + 1e-9)), 0, LARGEST_GAIN
            )
            gain = gains[component] / 2**GAIN_BITS
            savings += gain * (2 * agreement - gain * energy)
        is_filtered = np.zeros_like(is_coded)
        savings = np.where(is_tried, savings / self._rate_weight - _FILTER_BITS, -np.inf)
        yield turn.begun
        filtering.code_filtering(self.coder, gains, is_coded, savings, is_filtered)
        turn.end()
        return filtering.with_changes(self.planes, changes, gains, is_filtered)

    def _roots_to_filter(self, is_coded: Int64Array) -> Int64Array:
        """1 for each that is tried. A block that is a still copy of a reference is left alone."""
        role = self.plan.header.role
        if not self._is_filtered or role > self._preset.last_role_filtered:
            return np.zeros_like(is_coded)
        is_tried = is_coded
        if role <= self._preset.last_role_filtered_moving:
            is_tried = self._changed_roots(is_coded)
        errors = root_errors(
            self.plan.source[0], self.planes[0].decoded, *(MOTION_BLOCK * each for each in self._units)
        )
        return is_tried * (errors > self._preset.filter_above * self._rate_weight * self._steps() ** 2)
