"""What the loops know of one plane while its residual is coded."""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.layers.binary_coder import Coder
from nnzoo.runtime.tiny_video.planes import MARGIN
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Int16Array, Int32Array, UInt8Array
from nnzoo.support.jit import inner_kernel

CELL = 4  # samples along the side of the smallest block
DEPTH, MODE, DENSITY, OFFSET = range(4)  # what a cell records of its block
INTER = -1  # the mode of a block that motion predicts

QP_PER_OFFSET = 3  # a root block's QP is the frame's, plus this times its offset
LARGEST_OFFSET = 12  # either way

EMPTY, SPLIT, WHOLE = range(3)  # what a node of the quadtree is
SHAPE, CHOSEN_MODE, KIND, COUNT = range(4)  # what the encoder chose for it


def _z_order() -> Int32Array:
    y, x = np.indices((ROOT // CELL, ROOT // CELL), np.int32)
    return np.sum(
        [(y >> bit & 1) << 2 * bit + 1 | (x >> bit & 1) << 2 * bit for bit in range(3)], 0, np.int32
    )


_Z_ORDER = _z_order()


class ResidualPlane(Struct):
    coder: Coder
    component: int  # 0 for Y, 1 for U and 2 for V
    role: int
    frame_qp: int
    reference_qp: int
    has_offsets: int
    offset: int  # of the current root block
    peak: int  # the greatest sample
    bottom: int
    right: int

    motion: Annotated[Int16Array, 2]  # the prediction from the references
    disagreement: Annotated[Int16Array, 2]  # the difference between its two hypotheses
    known_residual: Annotated[
        Int16Array, 2
    ]  # a residual that is known: of an earlier frame, or of the plane before
    decoded: Annotated[Int16Array, 2]
    residual: Annotated[Int16Array, 2]
    cells: Annotated[Int16Array, 3]
    luma_cells: Annotated[Int16Array, 3]
    motion_sizes: Annotated[UInt8Array, 2]  # for each unit, the sum of its motion block's sides, in units

    # The encoder's choices for the current root block, by depth and place in Z order.
    choices: Annotated[Int32Array, 3]
    indices: Annotated[Int32Array, 2]  # of each block's coefficients, in scan order

    bases: Annotated[Int32Array, 5]
    block: Annotated[Int32Array, 2]
    spare: Annotated[Int32Array, 2]
    edges: Annotated[Int32Array, 2]


def roots_of(plane: ResidualPlane) -> tuple[int, int]:
    """Its rows and its columns of root blocks."""
    return -((MARGIN - plane.bottom) // ROOT), -((MARGIN - plane.right) // ROOT)


@inner_kernel
def z_order(y: int, x: int) -> int:
    """The place of a sample's cell in the order in which its root block is coded."""
    return _Z_ORDER[y >> 2 & 7, x >> 2 & 7]
