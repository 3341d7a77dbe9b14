"""The adaptive contexts of the range coder: where those of each symbol start, and how fast they adapt."""

import numpy as np

from nnzoo.runtime.layers.binary_coder import BIAS, BIAS_UNIT, RATE
from nnzoo.support.arrays import Float32Array, Int32Array

# A frame's role, by how much others depend on it. Each role has contexts of its own.
KEY, ANCHOR, INNER, LEAF = range(4)
ROLES = 4

BLOCK_OUTPUTS = 9  # the logits of the block's network
COEFFICIENT_OUTPUTS = 16  # and of the coefficient's
WIENER_CLASSES = 12
WIENER_TAPS = 15

_starts = [0]


def _next(count: int) -> int:
    """The first of so many contexts."""
    _starts.append(_starts[-1] + count)
    return _starts[-2]


NEXT_ROLE = _next(2)
QP_CHANGES = _next(1)
QP_MAGNITUDE = _next(5)
HAS_OFFSETS = _next(1)
LAST_QP = _next(1)  # not a context: its bias holds the QP of the role's last frame
MOTION_SPLIT = _next(9)
MOTION_QUARTERS = _next(3)
MOTION_SIDEWAYS = _next(3)
MOTION_SENT = _next(9)
CANDIDATE = _next(12)
TWO_REFERENCES = _next(2)
TWO_VECTORS = _next(3)
FIRST_REFERENCE = _next(9)
SECOND_REFERENCE = _next(3)
VECTOR_NONZERO = _next(6)
VECTOR_MAGNITUDE = _next(24)
OFFSET_NONZERO = _next(3)
OFFSET_MAGNITUDE = _next(6)
LIKELY_MODE = _next(6)
OTHER_MODE = _next(64)
FILTER_GAIN = _next(21)
FILTERED = _next(6)
# For these, a network gives the logit.
BLOCK = _next(8 * BLOCK_OUTPUTS)
COEFFICIENT = _next(4 * COEFFICIENT_OUTPUTS)
# These start at even odds.
HAS_SLOPES = _next(6)
SLOPE_NONZERO = _next(4)
SLOPE_MAGNITUDE = _next(6)
WIENER_USED = _next(2)
WIENER_CHANGED = _next(2)
WIENER_FRESH = _next(1)
WIENER_GROUP = _next(4)
WIENER_NONZERO = _next(1)
WIENER_MAGNITUDE = _next(6)
WIENER_STATE = _next(3 * WIENER_CLASSES * WIENER_TAPS)  # not contexts: their biases hold each plane's taps
CONTEXTS = _next(0)

PRIORS = BLOCK  # the contexts that start from a learned logit
PRIOR_SCALE = 8  # from the parameter to that logit, so that it learns as fast as the networks do


def _by_kind(with_prior: int, block: int, coefficient: int) -> Int32Array:
    counts = np.diff([0, BLOCK, COEFFICIENT, HAS_SLOPES, CONTEXTS])
    return np.repeat([with_prior, block, coefficient, with_prior], counts).astype(np.int32)


_FIRST_RATES = _by_kind(1200, 400, 100)
LEAST_RATES = _by_kind(200, 100, 16)


def initial_contexts(priors: Float32Array) -> Int32Array:
    """[ROLES, CONTEXTS, 4], as they are at a key frame."""
    contexts = np.zeros((ROLES, CONTEXTS, 4), np.int32)
    contexts[:, :PRIORS, BIAS] = np.rint(priors.clip(-1, 1) * (PRIOR_SCALE * BIAS_UNIT))
    contexts[:, LAST_QP, BIAS] = 0
    contexts[..., RATE] = _FIRST_RATES
    return contexts
