"""The adaptive contexts of the range coder: where those of each symbol start, and how fast they adapt."""

import itertools

import numpy as np

from nnzoo.bitstream.binary_coder import BIAS, BIAS_UNIT, RATE
from nnzoo.support.arrays import Float32Array, Int32Array

# A frame's role, by how much others depend on it. Each role has contexts of its own.
KEY, ANCHOR, INNER, LEAF = range(4)
ROLES = 4

BLOCK_OUTPUTS, COEFFICIENT_OUTPUTS = 9, 16  # the logits of the context model's two networks

_COUNTS = (9, 3, 3, 9, 12, 2, 3, 9, 3, 6, 24, 3, 6, 6, 64, 21, 6, 4 * 2 * BLOCK_OUTPUTS, 4 * COEFFICIENT_OUTPUTS)
(
    MOTION_SPLIT,
    MOTION_QUARTERS,
    MOTION_SIDEWAYS,
    MOTION_SENT,
    CANDIDATE,
    TWO_REFERENCES,
    TWO_VECTORS,
    FIRST_REFERENCE,
    SECOND_REFERENCE,
    VECTOR_NONZERO,
    VECTOR_MAGNITUDE,
    OFFSET_NONZERO,
    OFFSET_MAGNITUDE,
    LIKELY_MODE,
    OTHER_MODE,
    FILTER_GAIN,
    FILTERED,
    BLOCK,  # from here on, a network gives the logit
    COEFFICIENT,
    CONTEXTS,
) = itertools.accumulate(_COUNTS, initial=0)

PRIORS = BLOCK  # the contexts that start from a learned logit
PRIOR_SCALE = 8  # from the parameter to that logit, so that it learns as fast as the networks do


def _by_kind(with_prior: int, block: int, coefficient: int) -> Int32Array:
    return np.repeat([with_prior, block, coefficient], np.diff([0, BLOCK, COEFFICIENT, CONTEXTS])).astype(np.int32)


_FIRST_RATES, LEAST_RATES = _by_kind(1200, 400, 100), _by_kind(200, 100, 16)


def initial_contexts(priors: Float32Array) -> Int32Array:
    """[ROLES, CONTEXTS, 4], as they are at a key frame."""
    contexts = np.zeros((ROLES, CONTEXTS, 4), np.int32)
    contexts[:, :PRIORS, BIAS] = np.rint(priors.clip(-1, 1) * (PRIOR_SCALE * BIAS_UNIT))
    contexts[..., RATE] = _FIRST_RATES
    return contexts
