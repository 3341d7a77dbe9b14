"""A stripe of a plane, sheared so that the samples of a wavefront lie side by side in memory.

The sample (x, y) is in the wavefront x + 3y. So any one neighbour of sixteen samples is one vector, at a
fixed offset from them. A wavefront's record holds all the maps: of this plane, and of its guides.
"""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.support.arrays import Float32Array, Int32Array, aligned_zeros
from nnzoo.support.jit import inner_kernel, kernel

STRIPE = 128  # rows
SHEAR = 3
REACH = 4  # of a neighbour, in either direction
GUIDES = 3  # planes that were coded before, and that predict this one
NETWORK_GUIDES = 2  # the first of those, whose residuals the network sees too

# The first of each kind of map. That of guide g, counted from 1, lies g further.
VALUES = 0
RESIDUALS = VALUES + 1 + GUIDES
SOURCE = RESIDUALS + 1 + NETWORK_GUIDES  # what a writer is to code

MAP_SIZE = STRIPE + WIDTH
RECORD_SIZE = (SOURCE + 1) * MAP_SIZE
_MARGIN = (SHEAR + 1) * (REACH + 1)  # wavefronts before the first sample and after the last
_FIRST_ROW = WIDTH // 2

# (x, y) of the neighbours in earlier wavefronts, the nearest first: W, N, NW, NE, WW, NN, ...
CAUSAL = sorted(
    ((x, y) for y in range(-REACH, 1) for x in range(-REACH, REACH + 1) if x + SHEAR * y < 0),
    key=lambda each: (each[0] ** 2 + each[1] ** 2, -each[1], each[0]),
)
# The same for a guide, which is known on all sides: the centre, W, N, E, S, NW, NE, SW, SE, WW, NN, EE, SS.
AROUND = [
    (0, 0),
    *((-1, 0), (0, -1), (1, 0), (0, 1)),
    *((-1, -1), (1, -1), (-1, 1), (1, 1)),
    *((-2, 0), (0, -2), (2, 0), (0, 2)),
]


def offsets_of(neighbours: list[tuple[int, int]], map_index: int) -> Int32Array:
    """From a sample's `place` to these neighbours of it in one map."""
    across, down = np.array(neighbours).T
    return ((across + SHEAR * down) * RECORD_SIZE + map_index * MAP_SIZE + down).astype(np.int32)


WEST, NORTH = offsets_of(CAUSAL[:2], VALUES).tolist()


class Stripe(Struct):
    maps: Annotated[Float32Array, 1]
    top: int  # the plane's row at which it starts
    height: int
    width: int
    highest: int  # the plane's greatest possible value. The least is 0
    guides: int


def stripe_for(width: int) -> Stripe:
    """With room for any stripe of a plane that is so wide."""
    wavefronts = width + SHEAR * (STRIPE + WIDTH) + 2 * _MARGIN
    return Stripe(maps=aligned_zeros((wavefronts * RECORD_SIZE,), np.float32), width=width)


@inner_kernel
def place(x: int, y: int) -> int:
    """Of a sample in the first map. `y` counts from the top of the stripe."""
    return (x + SHEAR * y + _MARGIN) * RECORD_SIZE + _FIRST_ROW + y


@kernel
def load(stripe: Stripe, map_index: int, plane: Float32Array, above: int, below: int) -> None:
    """Fills the rows of a map from `above` up to `below`. Outside the plane, its border is repeated."""
    maps, last_row, last_column = stripe.maps, len(plane) - 1, stripe.width - 1
    for first in range(above, below, WIDTH):  # a few rows at once, which stay in the cache
        for wavefront in range(SHEAR * first - REACH, SHEAR * (first + WIDTH) + stripe.width + REACH):
            start = place(wavefront, 0) + map_index * MAP_SIZE
            for y in range(first, min(first + WIDTH, below)):
                row = min(max(stripe.top + y, 0), last_row)
                column = min(max(wavefront - SHEAR * y, 0), last_column)
                maps[np.uint64(start + y)] = plane[np.uint64(row), np.uint64(column)]


@kernel
def unload(stripe: Stripe, map_index: int, plane: Float32Array) -> None:
    """Copies the stripe's own rows of a map into the plane."""
    maps = stripe.maps
    for left in range(0, stripe.width, WIDTH):
        for y in range(stripe.height):
            for x in range(left, min(left + WIDTH, stripe.width)):
                value = maps[np.uint64(place(x, y) + map_index * MAP_SIZE)]
                plane[np.uint64(stripe.top + y), np.uint64(x)] = value


@inner_kernel
def extend_border(stripe: Stripe, x: int, y: int) -> None:
    """Repeats a sample that was just coded at the plane's border, in the nearest places outside."""
    maps = stripe.maps
    value = maps[place(x, y)]
    for step in range(1, REACH + 1):
        if x == 0:
            maps[place(-step, y)] = maps[place(-step, y + 1)] = value
        if x == stripe.width - 1:
            maps[place(x + step, y)] = value
        if stripe.top + y == 0:
            for across in range(x if x else -REACH, x + REACH + 1):
                maps[place(across, -step)] = value
