"""The crops that train: with all their bands, and with a page before them where the data has one."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

_MOST_BANDS = 8  # of a crop, which follow each other
_CANDIDATES = 24  # for the page before
_COMPARED_STEP = 4  # between the pixels by which they are compared
_LEAST_LIKENESS = 0.2  # as a correlation


def drawing_shares(pictures: Sequence[Tensor]) -> NDArray[np.float64]:
    """Each kind of picture, by its type and its bands, is drawn as often as the root of its number."""
    kinds = [(each.dtype, len(each)) for each in pictures]
    counts = Counter(kinds)
    shares = np.array([counts[kind] ** -0.5 for kind in kinds])
    return shares / shares.sum()


def crop_of(pictures: Sequence[Tensor], index: int, side: int, rng: np.random.Generator) -> NDArray[Any]:
    """[1 or 2 pages, bands, H, W] of the picture `index`, at most `side` pixels a side.

    The page before is the likest of some other pictures, if that is like it. So the slices of a scan train as
    a stack, whether they lie in one file or in many, and in whatever order they were read.
    """
    picture = pictures[index].numpy()
    sizes = min(len(picture), _MOST_BANDS), *(min(each, side) for each in picture.shape[1:])
    starts = (int(rng.integers(whole - size + 1)) for whole, size in zip(picture.shape, sizes, strict=True))
    window = tuple(slice(start, start + size) for start, size in zip(starts, sizes, strict=True))
    crop = picture[window]
    drawn = [index - 1, *rng.permutation(len(pictures))[:_CANDIDATES]]
    others = [pictures[each].numpy() for each in drawn if each % len(pictures) != index]
    candidates = [
        each[window] for each in others if (each.shape, each.dtype) == (picture.shape, picture.dtype)
    ]
    likenesses = [_likeness(crop, each) for each in candidates]
    if max(likenesses, default=0) < _LEAST_LIKENESS:
        return crop[None]
    return np.stack([candidates[np.argmax(likenesses)], crop])


def _likeness(one: NDArray[Any], other: NDArray[Any]) -> float:
    """The correlation of their coarse gradients, which unrelated pictures do not share."""
    first, second = (
        np.diff(each[:, ::_COMPARED_STEP, ::_COMPARED_STEP].astype(np.float32)).ravel()
        for each in (one, other)
    )
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-9))
