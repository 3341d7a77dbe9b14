"""What the real encoder showed its networks while it coded some chains, and batches drawn from that."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.layers.binary_coder import ONES, ZEROS
from nnzoo.runtime.tiny_video import planes
from nnzoo.runtime.tiny_video.codec import TinyVideoCodec
from nnzoo.runtime.tiny_video.context_model import empty_log
from nnzoo.runtime.tiny_video.contexts import BLOCK_OUTPUTS, COEFFICIENT_OUTPUTS, PRIORS, ROLES
from nnzoo.runtime.tiny_video.features import BLOCK_INPUTS, COEFFICIENT_INPUTS
from nnzoo.runtime.tiny_video.frames import DecodedFrame
from nnzoo.runtime.tiny_video.lookahead import Source
from nnzoo.runtime.tiny_video.loop_filter import STRENGTH_BITS, FilterInputs
from nnzoo.runtime.tiny_video.planes import MARGIN
from nnzoo.runtime.tiny_video.residual_plane import CELL
from nnzoo.runtime.tiny_video.shots import ShotEncoder
from nnzoo.support.arrays import Float32Array, Int16Array, UInt8Array

_ROLE_SHARES = (2.5, 2, 1, 0.6)  # how often a frame of each role trains the filter
_ROWS_PER_ROOT = 100  # a chain keeps so many rows times the root of their number, so that low rates count too


class FilterBatch(NamedTuple):
    """The arguments of `LoopFilter.forward`, and then what its results are scored by."""

    luma: Tensor
    chroma: Tensor
    side_info: Tensor
    strengths: Tensor
    roles: Tensor
    qps: Tensor
    luma_targets: Tensor  # [N, 1, H, W]
    chroma_targets: Tensor  # [N, 2, H / 2, W / 2]
    weights: Tensor  # [N, 2], of a squared error in luma and in chroma

    @property
    def inputs(self) -> tuple[Tensor, ...]:
        return self.luma, self.chroma, self.side_info, self.strengths, self.roles, self.qps


class ContextBatch(NamedTuple):
    """A bit is 0, 1, or -1 where its output was not used."""

    blocks: Tensor
    block_bits: Tensor
    coefficients: Tensor
    their_blocks: Tensor
    coefficient_bits: Tensor
    prior_counts: Tensor  # [roles, contexts, 2]: of zeros and ones


class _Frame(NamedTuple):
    inputs: FilterInputs
    targets: planes.Planes
    weights: Float32Array
    share: float


@dataclass
class Samples:
    """It grows by one chain at a time."""

    frames: list[_Frame] = field(default_factory=list)
    rows: list[tuple[Int16Array, ...]] = field(default_factory=list)  # as in `ContextBatch`
    prior_counts: Float32Array = field(default_factory=lambda: np.zeros((ROLES, PRIORS, 2), np.float32))
    rates: list[float] = field(default_factory=list)  # of each chain, in bits per pixel

    def add(
        self,
        codec: TinyVideoCodec,
        chain: Sequence[Sequence[UInt8Array]],
        qp: float,
        is_low_delay: bool,
        rng: np.random.Generator,
    ) -> None:
        shots = ShotEncoder(codec.networks, planes.shape_of(chain[0]), is_low_delay)
        encoder = shots.frame_encoder
        encoder.most_substreams = 1  # only the main code is logged
        pixels = len(chain) * chain[0][0].size
        frames = []
        blocks = encoder.model.block_log = empty_log(pixels // 8, BLOCK_INPUTS, BLOCK_OUTPUTS)
        coefficients = encoder.model.coefficient_log = empty_log(
            pixels, COEFFICIENT_INPUTS, COEFFICIENT_OUTPUTS
        )

        def keep(picture: DecodedFrame) -> None:
            header, inputs = picture.header, encoder.filter_inputs()
            inputs = inputs._replace(luma=inputs.luma.copy(), chroma=inputs.chroma.copy())
            steps = planes.step_at(header.qp + np.array([0, header.chroma_offset]))
            frames.append(
                _Frame(inputs, encoder.plan.source, np.float32(1) / steps**2, _ROLE_SHARES[header.role])
            )

        sources = [Source(planes.padded(each), number) for number, each in enumerate(chain)]
        size = shots.code_shot(sources, qp, keep, following=int(rng.choice([0, 8, 32])))
        self.rates.append(8 * size / pixels)
        weight = (self.rates[-1] + 0.03) ** -0.5  # a bit is a larger share of a small file
        self.frames += [each._replace(weights=weight * each.weights) for each in frames]
        self.prior_counts += weight * shots.history.contexts[:, :PRIORS, ZEROS : ONES + 1]

        block_rows, rows = (_thinned(min(log.rows, len(log.inputs)), rng) for log in (blocks, coefficients))
        rows = rows[coefficients.blocks[rows] < len(blocks.inputs)]
        self.rows.append(
            (
                blocks.inputs[block_rows],
                blocks.bits[block_rows],
                coefficients.inputs[rows],
                blocks.inputs[coefficients.blocks[rows]],
                coefficients.bits[rows],
            )
        )

    def context_batch(self, count: int, rng: np.random.Generator) -> ContextBatch:
        """Of `count` coefficients, and half as many blocks."""
        if len(self.rows) > 1:
            self.rows = [tuple(map(np.concatenate, zip(*self.rows, strict=True)))]
        arrays = self.rows[0]
        blocks, rows = (
            rng.integers(max(1, len(each)), size=size * bool(len(each)))
            for each, size in ((arrays[0], count // 2), (arrays[2], count))
        )
        taken = (
            torch.from_numpy(each.take(which, 0)).float()
            for each, which in zip(arrays, (blocks, blocks, rows, rows, rows), strict=True)
        )
        scaled = (each if index in (1, 4) else each / FIXED_ONE for index, each in enumerate(taken))
        return ContextBatch(*scaled, torch.from_numpy(self.prior_counts))  # type: ignore[call-arg]

    def filter_batch(self, count: int, size: int, rng: np.random.Generator) -> FilterBatch:
        """Of `count` crops, whose `size` is in samples of luma."""
        shares = np.array([each.share for each in self.frames])
        crops = [
            _crop(self.frames[index], size // CELL, rng)
            for index in rng.choice(len(shares), count, p=shares / shares.sum())
        ]
        batch = FilterBatch(*(torch.from_numpy(np.stack(each)).float() for each in zip(*crops, strict=True)))
        return batch._replace(
            side_info=batch.side_info / FIXED_ONE,
            strengths=batch.strengths / 2**STRENGTH_BITS,
            roles=batch.roles.long(),
        )


def _thinned(count: int, rng: np.random.Generator) -> np.ndarray:
    return rng.choice(count, min(count, int(_ROWS_PER_ROOT * math.sqrt(count))), replace=False)


def _crop(frame: _Frame, cells: int, rng: np.random.Generator) -> tuple:
    inputs = frame.inputs
    top, left = (int(rng.integers(side - cells + 1)) for side in inputs.strengths.shape)

    def cut(samples: Int16Array, side: int, border: int = 0) -> Int16Array:
        y = MARGIN + side * top - border
        x = MARGIN + side * left - border
        size = side * cells + 2 * border
        return samples[..., y : y + size, x : x + size]

    where = (slice(top, top + cells), slice(left, left + cells))
    is_grey = len(frame.targets) == 1
    return (
        cut(inputs.luma, CELL, 2),
        cut(inputs.chroma, CELL // 2, 1),
        inputs.side_info[where],
        inputs.strengths[where],
        inputs.role,
        inputs.qp,
        cut(frame.targets[0], CELL)[None],
        np.stack([cut(each, CELL // 2) for each in (inputs.chroma[::3] if is_grey else frame.targets[1:])]),
        frame.weights * [1, not is_grey],
    )
