"""The adaptive contexts of the range coder: where those of each symbol start, and how fast they adapt."""

import numpy as np

from nnzoo.bitstream.binary_coder import BIAS, BIAS_UNIT, RATE
from nnzoo.support.arrays import Float32Array, Int32Array

# A frame's role, by how much others depend on it. Each role has contexts of its own.
KEY, ANCHOR, INNER, LEAF = range(4)
ROLES = 4

BLOCK_OUTPUTS, COEFFICIENT_OUTPUTS = 9, 16  # the logits of the context model's two networks

_starts = [0]


def _next(count: int) -> int:
    """The first of so many contexts."""
    _starts.append(_starts[-1] + count)
    return _starts[-2]


NEXT_ROLE, LEVEL_CHANGES, LEVEL_MAGNITUDE, HAS_OFFSETS = _next(2), _next(1), _next(5), _next(1)
LAST_LEVEL = _next(1)  # not a context: its bias holds the level of the role's last frame
MOTION_SPLIT, MOTION_QUARTERS, MOTION_SIDEWAYS = _next(9), _next(3), _next(3)
MOTION_SENT, CANDIDATE, TWO_REFERENCES, TWO_VECTORS = _next(9), _next(12), _next(2), _next(3)
FIRST_REFERENCE, SECOND_REFERENCE = _next(9), _next(3)
VECTOR_NONZERO, VECTOR_MAGNITUDE = _next(6), _next(24)
OFFSET_NONZERO, OFFSET_MAGNITUDE = _next(3), _next(6)
LIKELY_MODE, OTHER_MODE = _next(6), _next(64)
FILTER_GAIN, FILTERED = _next(21), _next(6)
# For these, a network gives the logit.
BLOCK, COEFFICIENT = _next(8 * BLOCK_OUTPUTS), _next(4 * COEFFICIENT_OUTPUTS)
CONTEXTS = _next(0)

PRIORS = BLOCK  # the contexts that start from a learned logit
PRIOR_SCALE = 8  # from the parameter to that logit, so that it learns as fast as the networks do


def _by_kind(with_prior: int, block: int, coefficient: int) -> Int32Array:
    return np.repeat([with_prior, block, coefficient], np.diff([0, BLOCK, COEFFICIENT, CONTEXTS])).astype(
        np.int32
    )


_FIRST_RATES, LEAST_RATES = _by_kind(1200, 400, 100), _by_kind(200, 100, 16)


def initial_contexts(priors: Float32Array) -> Int32Array:
    """[ROLES, CONTEXTS, 4], as they are at a key frame."""
    contexts = np.zeros((ROLES, CONTEXTS, 4), np.int32)
    contexts[:, :PRIORS, BIAS] = np.rint(priors.clip(-1, 1) * (PRIOR_SCALE * BIAS_UNIT))
    contexts[:, LAST_LEVEL, BIAS] = 0
    contexts[..., RATE] = _FIRST_RATES
    return contexts
