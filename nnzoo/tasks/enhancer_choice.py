"""Which of the shipped post-filters a picture gets when the user names none."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from nnzoo.media.images.jpeg import Quantisation, standard
from nnzoo.runtime.deblocker.enhancer import quantisation_to_repair
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.judgement import certainty
from nnzoo.runtime.tiny_restorer.pictures import StillPicture
from nnzoo.support.arrays import UInt8Array
from nnzoo.tasks.models import open_enhancer

DEBLOCKER, RESTORER = "deblocker", "tiny-restorer"
BOTH = f"{DEBLOCKER} and {RESTORER}"

_HIDING_QUALITY = 55  # a coarser JPEG outweighs whatever came before it
_USUAL_QUALITY = 75
# Logits of the share of the damage that the judge lays on the last JPEG.
_LEAST_FOR_DEBLOCKER = -0.6
_LEAST_FOR_BOTH = -2.6
_LOGIT_PER_FINENESS = 1.5  # the finer a plain JPEG, the less sure the judge is of it

Repair = Callable[[float], UInt8Array]  # of the picture, at a strength


class Choice(NamedTuple):
    model: str
    reason: str
    repair: Repair


def choose_enhancer(pixels: UInt8Array, stated: Quantisation | None) -> Choice:
    """The deblocker where a JPEG's grid explains the damage, and the restorer otherwise.

    A second saving hides much of the first. Where the judge is in doubt, the mean of both gains most.
    """
    jpeg = quantisation_to_repair(pixels, stated)
    deblocking = Choice(DEBLOCKER, "a JPEG grid explains its damage", partial(_deblocked, pixels, stated))
    if jpeg and _fineness(jpeg, _HIDING_QUALITY) < 0:
        return deblocking
    restorer = open_enhancer(RESTORER)
    assert isinstance(restorer, BlindEnhancer)
    found = restorer.examine(StillPicture(pixels))
    restore = partial(restorer.repair, pixels, found)
    if not jpeg:
        reason = "its JPEG coding is too fine to explain any damage" if stated else "it shows no JPEG grid"
        return Choice(RESTORER, reason, restore)
    logit = found.judgement.last_jpeg + _LOGIT_PER_FINENESS * max(0, _fineness(jpeg, _USUAL_QUALITY))
    if logit >= _LEAST_FOR_DEBLOCKER or certainty(found.judgement, pixels[0].size) < 1:
        return deblocking
    if logit >= _LEAST_FOR_BOTH:
        reason = "it may have been damaged before it became this JPEG"
        return Choice(BOTH, reason, lambda strength: _mean(deblocking.repair(strength), restore(strength)))
    return Choice(RESTORER, "it was damaged before it became this JPEG", restore)


def _deblocked(pixels: UInt8Array, stated: Quantisation | None, strength: float) -> UInt8Array:
    return open_enhancer(DEBLOCKER).enhance(pixels, stated, strength)


def _fineness(jpeg: Quantisation, quality: int) -> float:
    """The logarithm of how many times finer its steps are than those of that quality."""
    return math.log(sum(standard(quality).luma) / sum(jpeg.luma))


def _mean(one: UInt8Array, other: UInt8Array) -> UInt8Array:
    """It overwrites `one`. Halves round to even, so that the picture gets no brighter."""
    for plane, other_plane in zip(one, other, strict=True):
        sums = np.add(plane, other_plane, dtype=np.uint16)
        sums += sums >> 1 & 1
        plane[:] = sums >> 1
    return one
