"""What the search chose for a whole plane, kept so that it can be written once all threads are done."""

from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.context_model import ContextModel
from nnzoo.runtime.tiny_video.planes import MARGIN
from nnzoo.runtime.tiny_video.residual import code_root
from nnzoo.runtime.tiny_video.residual_plane import CELL, COUNT, SHAPE, SPLIT, ResidualPlane, z_order
from nnzoo.runtime.tiny_video.transforms import ROOT
from nnzoo.support.arrays import Int16Array, Int32Array
from nnzoo.support.jit import inner_kernel, kernel
from nnzoo.support.large_arrays import sparse_zeros

_PLACES = (ROOT // CELL) ** 2
_FIELDS = 4  # of a choice, after which a leaf has its depth


class KeptChoices(Struct):
    """By the root block's row and column, and then in Z order."""

    leaves: Annotated[Int16Array, 4]  # right only at the place where a leaf of the quadtree starts
    indices: Annotated[Int16Array, 3]
    counts: Annotated[Int32Array, 3]  # of the coefficients that start at each place


def kept_choices(rows: int, columns: int) -> KeptChoices:
    """For a plane of so many root blocks."""
    return KeptChoices(
        leaves=np.zeros((rows, columns, _PLACES, _FIELDS + 1), np.int16),
        indices=sparse_zeros((rows, columns, ROOT**2), np.int16),
        counts=np.zeros((rows, columns, _PLACES), np.int32),
    )


@inner_kernel
def keep_choice(kept: KeptChoices, plane: ResidualPlane, top: int, left: int, depth: int) -> None:
    """Of a block that is not split. It takes the place of any smaller ones that were kept within it."""
    row, column, place = (top - MARGIN) // ROOT, (left - MARGIN) // ROOT, z_order(top, left)
    choice, leaf = plane.choices[depth, place], kept.leaves[row, column, place]
    for field in range(_FIELDS):
        leaf[field] = choice[field]
    leaf[_FIELDS] = depth
    for other in range(place, place + (_PLACES >> 2 * depth)):
        kept.counts[row, column, other] = choice[COUNT] if other == place else 0
    for index in range(CELL**2 * place, CELL**2 * place + choice[COUNT]):
        kept.indices[row, column, index] = plane.indices[depth, index]


@inner_kernel
def _restore(kept: KeptChoices, plane: ResidualPlane, row: int, column: int) -> None:
    place = 0
    while place < _PLACES:
        top = MARGIN + ROOT * row + CELL * (place >> 1 & 1 | place >> 2 & 2 | place >> 3 & 4)
        left = MARGIN + ROOT * column + CELL * (place & 1 | place >> 1 & 2 | place >> 2 & 4)
        if top >= plane.bottom or left >= plane.right:
            place += 1
            continue
        leaf = kept.leaves[row, column, place]
        depth = leaf[_FIELDS]
        for above in range(depth):
            plane.choices[above, place - place % (_PLACES >> 2 * above), SHAPE] = SPLIT
        for field in range(_FIELDS):
            plane.choices[depth, place, field] = leaf[field]
        for index in range(CELL**2 * place, CELL**2 * place + leaf[COUNT]):
            plane.indices[depth, index] = kept.indices[row, column, index]
        place += _PLACES >> 2 * depth


@kernel
def write_roots(
    kept: KeptChoices,
    offsets: Int32Array,
    model: ContextModel,
    plane: ResidualPlane,
    row: int,
    start: int,
    stop: int,
) -> None:
    """Those of one row, between two columns."""
    for column in range(start, stop):
        _restore(kept, plane, row, column)
        code_root(model, plane, MARGIN + ROOT * row, MARGIN + ROOT * column, offsets[row, column])
