"""Probability tables for the range coder, made with integers alone so that every machine has the same."""

from functools import lru_cache

import constriction
import numpy as np
from numpy.typing import NDArray

from nnzoo.support.arrays import Int64Array

TOTAL = 1 << 24  # constriction's precision
SCALES = 32


def frequencies(weights: Int64Array) -> Int64Array:
    """Frequencies in proportion to `weights`, each at least 1, that sum to `TOTAL` along the last axis."""
    spare = TOTAL - weights.shape[-1]
    shares = weights * spare // weights.sum(-1, keepdims=True)
    shares[..., 0] += spare - shares.sum(-1)
    return shares + 1


def categorical(table: Int64Array) -> constriction.stream.model.Categorical:
    """A model with exactly the frequencies in `table`.

    constriction scales its input to `TOTAL` less the number of symbols, then adds 1 to each. Whole numbers
    that already have that sum pass through unrounded.
    """
    return constriction.stream.model.Categorical((table - 1).astype(np.float64), perfect=False)


@lru_cache(maxsize=16)
def residual_tables(levels: int) -> Int64Array:
    """[SCALES, levels]: heavy-tailed distributions, half an octave apart, of residuals modulo `levels`."""
    residuals = np.arange(levels, dtype=np.int64)
    distances = np.minimum(residuals, levels - residuals)
    spreads = 1 << np.arange(SCALES, dtype=np.int64)[:, None]
    densities = (spreads << 20) // (spreads + 64 * distances**2)
    return frequencies(densities**3 >> 30)


@lru_cache(maxsize=16)
def residual_costs(levels: int) -> NDArray[np.float64]:
    """[levels, SCALES] in bits. They choose tables and bound lengths, and never decide a symbol."""
    return np.log2(TOTAL / residual_tables(levels)).T


@lru_cache(maxsize=16 * SCALES)
def residual_model(levels: int, scale: int) -> constriction.stream.model.Categorical:
    """One row of `residual_tables`, as the range coder takes it."""
    return categorical(residual_tables(levels)[scale])
