"""Repairing pictures that a coder has damaged."""

import logging
from typing import NamedTuple

import numpy as np

from nnzoo.media.arrays import reorient
from nnzoo.media.images import ImageLike, Picture, name_of, warn_of_losses
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.support.errors import check_range
from nnzoo.tasks.enhancer_choice import DEBLOCKER, RESTORER, choose_enhancer
from nnzoo.tasks.jpeg_streams import as_input
from nnzoo.tasks.models import ModelLike, open_enhancer

log = logging.getLogger(__name__)

DEFAULT_ENHANCER = DEBLOCKER  # a released name. A picture without a JPEG grid gets the restorer
MAX_STRENGTH = 2
_SAFE_QUALITY_RATIO = 3
_FINE = "its JPEG coding shows no damage to repair"
_CLEAN = "it shows no damage to repair"
_NO_GRID = (
    "no JPEG grid was found in it. A clean picture has none, and scaling, rotating or coding in another "
    f"format wipes it out. {RESTORER} needs no grid"
)


class Enhanced(NamedTuple):
    picture: Picture
    model: str | None  # the one that was chosen, if the caller named none
    reason: str | None  # for that choice


def enhance(image: ImageLike, model: ModelLike | None = None, strength: float = 1) -> Picture:
    """The repaired picture, with the alpha and the metadata of `image`.

    Args:
        image: a path, a PIL image, a `Picture`, or a tensor [H, W] or [C, H, W], uint8 or from 0 to 1.
            The path of a stream that holds a JPEG stands for that JPEG.
        model: a post-filter, as `nnzoo.load` takes or returns it. The default is `deblocker` where a JPEG's
            grid explains the damage, `tiny-restorer` otherwise, and the mean of both in doubt. The choice is
            logged at the level INFO.
        strength: from 0 to 2, which scales the repair.

    Raises:
        UsageError: an argument is wrong.
        NnzooError: the image cannot be read.
    """
    return enhance_and_explain(image, model, strength).picture


def enhance_and_explain(image: ImageLike, model: ModelLike | None = None, strength: float = 1) -> Enhanced:
    """As `enhance`, with the model that it chose."""
    check_range("strength", strength, 0, MAX_STRENGTH)
    enhancer = None if model is None else open_enhancer(model)
    name = name_of(picture := as_input(image))
    warn_of_losses(picture)
    stored = reorient(picture.array, picture.orientation, back=True)  # the coder's grid starts at its corner
    if enhancer:
        _warn_of_other_quality(enhancer, picture)
        chosen, reason, repaired = None, None, enhancer.enhance(stored, picture.quantisation, strength)
    else:
        chosen, reason, repair = choose_enhancer(stored, picture.quantisation)
        log.info("%s: takes %s, because %s", name, chosen, reason)
        repaired = repair(strength)
    if strength and np.array_equal(repaired, stored):
        is_blind = enhancer is None or isinstance(enhancer, BlindEnhancer)
        cause = _FINE if picture.quantisation else _CLEAN if is_blind else _NO_GRID
        log.warning("%s: is unchanged, because %s", name, cause)
    result = picture.replace(pixels=reorient(repaired, picture.orientation), quantisation=None, losses=())
    return Enhanced(result, chosen, reason)


def _warn_of_other_quality(enhancer: ArrayEnhancer, picture: Picture) -> None:
    suited, stated = enhancer.only_jpeg_quality, picture.quantisation
    if suited is not None and stated and stated.quality > _SAFE_QUALITY_RATIO * suited:
        message = "%s: has JPEG quality near %d, and the model is for %d. It may come out worse."
        log.warning(message, name_of(picture), stated.quality, suited)
