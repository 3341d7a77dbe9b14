"""Which of the shipped post-filters a picture gets when the user names none."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from nnzoo.media.images.jpeg import Quantisation
from nnzoo.runtime.deblocker.enhancer import quantisation_to_repair
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.judgement import repair_share
from nnzoo.runtime.tiny_restorer.pictures import StillPicture
from nnzoo.support.arrays import UInt8Array
from nnzoo.tasks.models import open_enhancer

DEBLOCKER, RESTORER = "deblocker", "tiny-restorer"

_LEAST_LAST_JPEG = 0.0  # the logit of the share of the damage that the JPEG must explain


class Choice(NamedTuple):
    model: str
    reason: str
    repair: Callable[[float], UInt8Array]  # of the picture, at a strength


def choose_enhancer(pixels: UInt8Array, stated: Quantisation | None) -> Choice:
    """The deblocker where a JPEG's grid explains the damage, and the restorer otherwise."""
    restorer = open_enhancer(RESTORER)
    assert isinstance(restorer, BlindEnhancer)
    found = restorer.examine(StillPicture(pixels))
    restore = partial(restorer.repair, pixels, found)
    if not quantisation_to_repair(pixels, stated):
        return Choice(RESTORER, "it shows no JPEG grid", restore)
    if repair_share(found.judgement) == 1 and found.judgement.last_jpeg < _LEAST_LAST_JPEG:
        return Choice(RESTORER, "it was damaged before it became this JPEG", restore)
    deblock = partial(open_enhancer(DEBLOCKER).enhance, pixels, stated)
    return Choice(DEBLOCKER, "a JPEG grid explains its damage", deblock)
