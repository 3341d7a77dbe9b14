"""A tile's own axes of colour: a rotation of its three planes that gathers their detail in the first ones.

The details of one picture are mostly of a few hues, which fixed axes spread over two planes or all three.
A rotation keeps every squared error as it is. It chooses no table, so it need not be exact.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nnzoo.support.arrays import Float32Array

Angles = NDArray[np.int8]  # one for each of PAIRS, in units of ANGLE_STEP, or none for fixed axes

PAIRS = ((0, 1), (0, 2), (1, 2))  # of planes, in the order in which they are rotated
ANGLE_STEP = math.pi / 128
NO_ANGLES: Angles = np.zeros(0, np.int8)

FREQUENCIES = 8  # along each side of a block. Few colours are coded above these
LARGE = 8  # a squared size, in steps. Larger coefficients count alike, because bits grow only as a logarithm
PRIOR = 5e-4  # for each coefficient. It holds the axes still where there is too little detail to code


def fit(values: Float32Array) -> Angles:
    """For coefficients [h, w, 3, 16, 16] in their own steps, by one sweep of Jacobi's eigenvalue method."""
    by_block = np.nan_to_num(values[..., :FREQUENCIES, :FREQUENCIES]).reshape(-1, 3, FREQUENCIES**2)
    details = by_block[..., 1:].transpose(1, 0, 2).reshape(3, -1)
    angles = np.zeros(len(PAIRS), np.int8)
    for index, (first, second) in enumerate(PAIRS):
        planes = rotation(angles) @ details
        weights = 1 / (np.square(planes[first:]).sum(0) + LARGE)
        covariance = (planes * weights) @ planes.T / len(weights)
        excess = covariance[first, first] - covariance[second, second] + PRIOR
        angles[index] = np.nan_to_num(
            np.rint(np.arctan2(2 * covariance[first, second], excess) / 2 / ANGLE_STEP)
        )
    return angles


def rotation(angles: Angles) -> Float32Array:
    """[3, 3], from the fixed planes to the tile's own. Its transpose is its inverse."""
    matrix = np.eye(3)
    for pair, angle in zip(PAIRS, angles.tolist(), strict=False):
        cosine, sine = math.cos(angle * ANGLE_STEP), math.sin(angle * ANGLE_STEP)
        matrix[[*pair]] = np.array([[cosine, sine], [-sine, cosine]]) @ matrix[[*pair]]
    return matrix.astype(np.float32)
