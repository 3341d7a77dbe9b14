"""Whether the deployed tiny codec computes what the network does, on a probe."""

import numpy as np

from nnzoo.models.base.probes import differs, probe_picture
from nnzoo.runtime.tiny_codec import bands
from nnzoo.runtime.tiny_codec.coefficients import BandPrediction
from nnzoo.runtime.tiny_codec.stream import Context, TinyStreamCodec
from nnzoo.support.arrays import Int32Array

_GRID = 4, 4  # blocks
_QUALITY = 30
_MOST_SCALES = 0.75  # the mean difference between the two choices of table. Rounding makes about 0.1


class _FixedPoints:
    """A `BandCoder` that gives the same points whatever is predicted, so that two models see the same."""

    def __init__(self) -> None:
        self._rng = np.random.default_rng(0)
        self.block_means = self._rng.integers(-9, 9, (*_GRID, 3), np.int32)
        self.scales: list[np.ndarray] = []

    def code_band(self, prediction: BandPrediction) -> Int32Array:
        self.scales.append(prediction.scales.astype(np.float32))
        return self._rng.normal(size=(*_GRID, bands.SIZES[prediction.index])).astype(np.int32)


def contexts_differ(first: Context, second: Context, side_inputs: int) -> bool:
    """Whether they choose clearly different tables."""
    chosen = []
    for context in (first, second):
        side_info = np.zeros((*_GRID, side_inputs), np.int32) if side_inputs else None
        context.code_coefficients(coder := _FixedPoints(), 0, side_info)
        chosen.append(np.concatenate(coder.scales, -1))
    differences = np.abs(chosen[0] - chosen[1])
    # A fresh model's scales all lie on one threshold, where rounding alone can move each of them by 1.
    return bool(differences.mean() > _MOST_SCALES and differences.max() > 1)


def pictures_differ(deployed: TinyStreamCodec, other: TinyStreamCodec, post_filter: bool) -> bool:
    """Whether `other` decodes a stream of `deployed` to clearly different pixels."""
    picture = probe_picture()
    payload = deployed.compress(picture, _QUALITY, post_filter)
    ours, theirs = (codec.decompress(payload, picture.shape) for codec in (deployed, other))
    return differs(ours, theirs, by=0.2)
