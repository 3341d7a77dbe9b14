"""What Fleury and Egger's two coders share: each region of up to 16×16 pixels is coded by itself."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from nnzoo.bitstream.fields import Cursor, invalid
from nnzoo.bitstream.huffman import Bits
from nnzoo.coders.planes import Plane, PlaneCoder
from nnzoo.data.blocks import grid_size, plane_from_list, to_blocks
from nnzoo.support.arrays import Int64Array

SIDE = 16
NO_BITS = np.zeros(0, np.uint8)  # to write to when only the count is wanted
_MOST_BITS_A_PIXEL = 48
_REGIONS_AT_ONCE = 4096  # bounds the memory of decoding


@dataclass(frozen=True)
class Regions:
    """Region i is the top left `shapes[i]` of `pixels[i]`, which is 16×16."""

    pixels: Plane
    shapes: Int64Array

    @classmethod
    def tiling(cls, *planes: Plane) -> "Regions":
        """Those of each plane in turn, in raster order."""
        blocks = [to_blocks(torch.from_numpy(plane), SIDE).reshape(-1, SIDE, SIDE) for plane in planes]
        return cls(torch.cat(blocks).numpy(), np.concatenate([tile_shapes(*plane.shape) for plane in planes]))

    def __len__(self) -> int:
        return len(self.shapes)

    def __getitem__(self, chosen: slice | np.ndarray) -> "Regions":
        return Regions(self.pixels[chosen], self.shapes[chosen])

    @property
    def sizes(self) -> Int64Array:
        return self.shapes.prod(1)

    @property
    def inside(self) -> np.ndarray:
        """[n, 16, 16]: true within each region."""
        rows, columns = (np.arange(SIDE) < side[:, None] for side in self.shapes.T)
        return rows[:, :, None] & columns[:, None, :]

    def mse(self, decoded: Plane) -> np.ndarray:
        return ((self.pixels.astype(np.int32) - decoded) ** 2 * self.inside).sum((1, 2)) / self.sizes


def tile_shapes(height: int, width: int) -> Int64Array:
    """The height and width [regions, 2] of each square of a picture, in raster order."""
    rows, columns = np.indices(grid_size(height, width, SIDE)).reshape(2, -1)
    return np.stack([height - SIDE * rows, width - SIDE * columns], 1).clip(max=SIDE)


def plane_of(pixels: Plane, height: int, width: int) -> Plane:
    """The inverse of `Regions.tiling`, from its pixels [regions, 16, 16]."""
    return plane_from_list(torch.from_numpy(pixels).flatten(1), height, width, SIDE).numpy()


class RegionCoder(PlaneCoder):
    """With `bpp`, every region takes its own best setting within that rate; otherwise all take `setting`."""

    grid = SIDE

    def search(self, regions: Regions, budgets: Int64Array) -> Int64Array:
        """Each region's best setting within its budget of bits; the cheapest, where none fits."""
        raise NotImplementedError

    def write(self, regions: Regions, settings: Int64Array, bits: Bits) -> Int64Array:
        """Fill `bits`, and return the position at which each region ends."""
        raise NotImplementedError

    def read(self, bits: Bits, shapes: Int64Array) -> tuple[Plane, int]:
        """The regions [n, 16, 16], and the number of bits that they took."""
        raise NotImplementedError

    def code_regions(self, regions: Regions, budgets: np.ndarray) -> tuple[Int64Array, Plane]:
        """Each region's bits, which exceed a budget that cannot be met, and what they decode to."""
        bits, ends = self._written(regions, self.search(regions, budgets.astype(np.int64)))
        return np.diff(ends, prepend=0), self.read(bits, regions.shapes)[0]

    def encode_plane(self, plane: Plane, setting: float) -> bytes:
        regions = Regions.tiling(plane)
        if setting < 0:
            settings = self.search(regions, (-setting * regions.sizes).astype(np.int64))
        else:
            settings = np.full(len(regions.shapes), int(setting))
        return self.pack(regions, settings)

    def pack(self, regions: Regions, settings: Int64Array) -> bytes:
        """The bits of the regions, one after another, padded to a whole byte."""
        return np.packbits(self._written(regions, settings)[0]).tobytes() if len(regions) else b""

    def unpack(self, data: bytes, shapes: Int64Array) -> Plane:
        """The regions [n, 16, 16] that `pack` wrote. Raises StreamError if `data` ends early."""
        bits = np.unpackbits(np.frombuffer(data, np.uint8))
        pixels = np.empty((len(shapes), SIDE, SIDE), np.uint8)
        for start in range(0, len(shapes), _REGIONS_AT_ONCE):
            part = slice(start, start + _REGIONS_AT_ONCE)
            pixels[part], used = self.read(bits, shapes[part])
            if used > len(bits):
                raise invalid("its codes end early")
            bits = bits[used:]
        return pixels

    def setting_for(self, pixels: Tensor, bpp: float) -> float:
        """No one setting serves all regions, so a negative one stands for the rate of each plane."""
        return -bpp / len(pixels)

    def decode_plane(self, cursor: Cursor, height: int, width: int) -> Plane:
        return plane_of(self.unpack(cursor.rest(), tile_shapes(height, width)), height, width)

    def _written(self, regions: Regions, settings: Int64Array) -> tuple[Bits, Int64Array]:
        # Only the pages that are written take memory.
        bits = np.empty(_MOST_BITS_A_PIXEL * regions.pixels.size, np.uint8)
        ends = self.write(regions, settings, bits)
        return bits[: ends[-1]], ends
