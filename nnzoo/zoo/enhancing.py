"""Repairing pictures that a coder has damaged."""

import dataclasses
import logging
from pathlib import Path

from nnzoo.coders.pillow import Jpeg
from nnzoo.errors import check_range
from nnzoo.media.images import ImageLike, Picture, as_picture
from nnzoo.media.pixels import reorient
from nnzoo.models.enhancer import Enhancer
from nnzoo.zoo.loading import ModelLike, load_as

log = logging.getLogger(__name__)

DEFAULT_ENHANCER = "deblocker"
MAX_STRENGTH = 2
_SAFE_QUALITY_RATIO = 3


def enhance(image: ImageLike, model: ModelLike | None = None, strength: float = 1) -> Picture:
    """The repaired picture, with the alpha, ICC profile and EXIF of `image`. `strength` scales the repair."""
    check_range("strength", strength, 0, MAX_STRENGTH)
    enhancer = load_as(Enhancer, DEFAULT_ENHANCER if model is None else model)
    picture = as_picture(image)
    name = image if isinstance(image, str | Path) else "the image"
    _warn_if_too_good(picture, enhancer, name)
    # The coder's grid starts at this corner.
    stored = reorient(picture.pixels, picture.orientation, back=True)
    repaired = enhancer.enhance(stored, picture.quantisation, strength)
    if strength and repaired.equal(stored):
        log.warning("%s: shows no damage to repair, and is unchanged", name)
    return dataclasses.replace(
        picture, pixels=reorient(repaired, picture.orientation).contiguous(), quantisation=None
    )


def _warn_if_too_good(picture: Picture, enhancer: Enhancer, name: object) -> None:
    coder = enhancer.coder
    if picture.quantisation and isinstance(coder, Jpeg) and coder.bpp is None and not enhancer.reads_tables:
        found = picture.quantisation.quality
        if found > _SAFE_QUALITY_RATIO * coder.setting:
            message = "%s: has JPEG quality near %d, and the model is for %d. It may come out worse."
            log.warning(message, name, found, coder.setting)
