"""Predictive coding (DPCM) with a small perceptron as the predictor."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional as F

from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.bitstream.symbols import FixedReader, FixedWriter
from nnzoo.coders.base import CODERS
from nnzoo.coders.planes import FittedCoder, Plane, sample_patches
from nnzoo.support.errors import check_range
from nnzoo.support.jit import compiled

_HIDDEN = 6
_MOST_BITS = 7
_STEPS, _BATCH = 600, 1024
_SCALE = 256.0  # grey levels to a unit of the perceptron's input and output


@CODERS.register("predictive")
class PredictiveCoder(FittedCoder):
    """Each pixel is predicted from the decoded pixels to its west, north-west and north.

    The error is sent in `bits` bits, as ±step, ±2 step and so on. The first row and column are sent whole.
    """

    settings = range(1, _MOST_BITS + 1)
    pixels_per_code = 1
    weights: Tensor  # for each hidden unit: three input weights, a bias and an output weight

    def __init__(self, bits: int = 2, step: int = 4, bpp: float | None = None) -> None:
        super().__init__(bits, bpp)
        check_range("coder.step", step, 1, 128, whole=True)
        self.step = step
        self.register_buffer("weights", torch.zeros(5, _HIDDEN))

    def fit_planes(self, planes: list[Plane], rng: np.random.Generator) -> None:
        patches = torch.from_numpy(sample_patches(planes, _STEPS * _BATCH, (2, 2), rng)).float()
        weights = torch.tensor(rng.normal(0, 0.3, (5, _HIDDEN)), dtype=torch.float32, requires_grad=True)
        optimizer = torch.optim.Adam([weights], lr=0.02)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, _STEPS)
        with torch.enable_grad():
            for batch in patches.split(_BATCH):
                optimizer.zero_grad()
                F.mse_loss(predict(weights, *batch.T[:3]), batch[:, 3]).backward()
                optimizer.step()
                schedule.step()
        self.weights.copy_(weights.detach())

    def encode_plane(self, plane: Plane, setting: float) -> bytes:
        bits, symbols = int(setting), np.empty_like(plane[1:, 1:])
        _scan(plane.copy(), symbols, self.weights.cpu().numpy(), bits, self.step, True)
        writer = FixedWriter()
        writer.write_matrix(symbols, 1 << bits)
        return varints(bits, self.step) + plane[0].tobytes() + plane[1:, 0].tobytes() + writer.finish()

    def decode_plane(self, cursor: Cursor, height: int, width: int) -> Plane:
        bits, step = cursor.varint("the bits of a pixel", 1, _MOST_BITS), cursor.varint("the step", 1, 128)
        plane = np.empty((height, width), np.uint8)
        plane[0], plane[1:, 0] = (
            np.frombuffer(cursor.take(count), np.uint8) for count in (width, height - 1)
        )
        symbols = FixedReader(cursor.rest()).read_matrix(height - 1, width - 1, 1 << bits).astype(np.uint8)
        _scan(plane, symbols, self.weights.cpu().numpy(), bits, step, False)
        return plane


def predict(weights: Tensor, north_west: Tensor, north: Tensor, west: Tensor) -> Tensor:
    """The perceptron sees the three pixels as a brightness and two gradients, and corrects a mean."""
    inputs = torch.stack([north - north_west, west - north_west, north_west - 128], -1) / _SCALE
    preactivations = inputs @ weights[:3] + weights[3]
    hidden = preactivations / (1 + preactivations**2).sqrt()  # a sigmoid that needs no exponential
    return (north + west) / 2 + _SCALE * hidden @ weights[4]


@compiled(error_model="numpy")
def _scan(
    plane: Plane, symbols: Plane, weights: NDArray[np.float32], bits: int, step: int, is_encoder: bool
) -> None:
    """The closed DPCM loop. It leaves the decoded pixels in `plane`; the encoder fills `symbols`.

    It uses only operations that IEEE 754 rounds exactly, in a fixed order, so all machines agree.
    """
    half = 1 << bits - 1
    # Pixels on one anti-diagonal do not depend on each other, so the processor can overlap them.
    for diagonal in range(symbols.shape[0] + symbols.shape[1] - 1):
        for y in range(max(0, diagonal - symbols.shape[1] + 1), min(diagonal + 1, symbols.shape[0])):
            x = diagonal - y
            north_west, north, west = float(plane[y, x]), float(plane[y, x + 1]), float(plane[y + 1, x])
            across, down = (north - north_west) / _SCALE, (west - north_west) / _SCALE
            grey, prediction = (north_west - 128) / _SCALE, (north + west) / 2
            for unit in range(_HIDDEN):
                net = across * weights[0, unit] + down * weights[1, unit] + grey * weights[2, unit]
                net += weights[3, unit]
                prediction += _SCALE * weights[4, unit] * net / np.sqrt(1 + net * net)
            if is_encoder:
                error = plane[y + 1, x + 1] - prediction
                size = min(max(int(abs(error) / step + 0.5), 1), half)
                symbols[y, x] = half + size - 1 if error >= 0 else half - size
            level = np.int64(symbols[y, x]) - half + (symbols[y, x] >= half)
            plane[y + 1, x + 1] = np.rint(min(max(prediction + level * step, 0.0), 255.0))
