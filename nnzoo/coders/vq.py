"""Vector quantisation of 4×4 blocks, with codebooks from Kohonen's self-organising map."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.bitstream.symbols import FixedReader, FixedWriter
from nnzoo.coders.base import CODERS
from nnzoo.coders.planes import FittedCoder, Plane, sample_patches
from nnzoo.data.blocks import grid_size, plane_from_list, to_blocks
from nnzoo.support.jit import compiled

_SIDE = 4
_MOST_BITS = 8
_FEWEST_SAMPLES, _MOST_SAMPLES = 10_000, 400_000
_BLOCKS_AT_ONCE = 2048  # their distances stay in the cache


@CODERS.register("vq")
class VectorQuantiser(FittedCoder):
    """Each block is the index of its nearest codeword, in `bits` bits: 4 is 0.25 bpp, and 8 is 0.5."""

    settings = range(1, _MOST_BITS + 1)
    grid = _SIDE
    pixels_per_code = _SIDE**2
    codewords: Tensor  # the codebook of b bits is rows 2^b to 2^(b+1)

    def __init__(self, bits: int = 8, bpp: float | None = None) -> None:
        super().__init__(bits, bpp)
        self.register_buffer("codewords", torch.zeros(2 << _MOST_BITS, _SIDE**2, dtype=torch.uint8))

    def codebook(self, bits: int) -> Tensor:
        return self.codewords[1 << bits : 2 << bits]

    def fit_planes(self, planes: list[Plane], rng: np.random.Generator) -> None:
        count = min(max(sum(plane.size for plane in planes) // 4, _FEWEST_SAMPLES), _MOST_SAMPLES)
        blocks = sample_patches(planes, count, (_SIDE, _SIDE), rng).astype(np.float32)
        for bits in self.settings:
            codewords = self_organise(blocks, 1 << bits // 2, 1 << (bits + 1) // 2)
            self.codebook(bits).copy_(torch.from_numpy(codewords).round())

    def encode_plane(self, plane: Plane, setting: float) -> bytes:
        codebook = self.codebook(int(setting)).cpu().float()  # whole numbers below 2^24: exact in float32
        norms = codebook.square().sum(1)
        blocks = to_blocks(torch.from_numpy(plane), _SIDE).flatten(0, 1)
        nearest = [
            torch.addmm(norms, some.float(), codebook.T, alpha=-2).numpy().argmin(1)
            for some in blocks.split(_BLOCKS_AT_ONCE)
        ]
        writer = FixedWriter()
        writer.write_choices(np.concatenate(nearest), len(codebook))
        return varints(int(setting)) + writer.finish()

    def decode_plane(self, cursor: Cursor, height: int, width: int) -> Plane:
        codebook = self.codebook(cursor.varint("the bits of an index", 1, _MOST_BITS)).cpu()
        rows, columns = grid_size(height, width, _SIDE)
        indices = FixedReader(cursor.rest()).read_choices(rows * columns, len(codebook))
        return plane_from_list(codebook[torch.from_numpy(indices)], height, width, _SIDE).numpy()


@compiled()
def self_organise(samples: NDArray[np.float32], rows: int, columns: int) -> NDArray[np.float32]:
    """Kohonen's rule on a rows × columns map: the nearest unit and its neighbours move towards each sample.

    The neighbourhood shrinks to the winner alone over the first quarter, and the rate falls throughout.
    """
    count, size = samples.shape
    units = samples[: rows * columns].T.copy()  # a unit is a column, so that the search vectorises
    distances = np.empty(rows * columns, np.float32)
    for index in range(count):
        sample, progress = samples[index], index / count
        distances[:] = 0
        for element in range(size):
            for unit in range(rows * columns):
                distances[unit] += (units[element, unit] - sample[element]) ** 2
        row, column = divmod(int(distances.argmin()), columns)
        radius = int(columns / 2 * max(0.0, 1 - 4 * progress) ** 3 + 0.9)
        rate = 0.2 * 0.01**progress
        for near_row in range(max(0, row - radius), min(rows, row + radius + 1)):
            for near_column in range(max(0, column - radius), min(columns, column + radius + 1)):
                unit = near_row * columns + near_column
                for element in range(size):
                    units[element, unit] += rate * (sample[element] - units[element, unit])
    return units.T.copy()
