"""HEIC and AVIF of 10 and 12 bits at their depth. Pillow gives 8 bits of them."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.arrays import reorient
from nnzoo.media.images.files import opened
from nnzoo.media.images.picture import Picture

_MOST_MEAN_DIFFERENCE = 2  # in grey levels, from what Pillow gives. Decoders enlarge the chroma differently


def read_deep_heif(path: Path, picture: Picture) -> NDArray[np.uint16] | None:
    """Upright [C, H, W], scaled to 16 bits, with any alpha last. None unless they show `picture`."""
    with opened(path) as image:
        reader = {"HEIF": _heic, "AVIF": _avif}.get(image.format or "")
    if reader is None or (planes := reader(path, picture)) is None:
        return None
    colours = len(picture.array)
    if planes.shape != (colours + (picture.alpha_array is not None), *picture.array.shape[1:]):
        return None
    shown = (planes[:colours] >> 8).astype(np.uint8)
    difference = (np.maximum(shown, picture.array) - np.minimum(shown, picture.array)).mean()
    return planes if difference <= _MOST_MEAN_DIFFERENCE else None


def _heic(path: Path, picture: Picture) -> NDArray[np.uint16] | None:
    import pillow_heif

    samples = np.asarray(pillow_heif.open_heif(path, convert_hdr_to_8bit=False))
    return np.atleast_3d(samples).transpose(2, 0, 1) if samples.dtype == np.uint16 else None


def _avif(path: Path, picture: Picture) -> NDArray[np.uint16] | None:
    """FFmpeg gives its alpha and its tiles as pictures of their own, so those files do not pass."""
    import av

    with suppress(av.FFmpegError, StopIteration), path.open("rb") as file, av.open(file, "r") as container:
        frame = next(container.decode(video=0))
        samples = frame.to_ndarray(format="gray16le" if len(picture.array) == 1 else "rgb48le")
        return reorient(np.atleast_3d(samples).transpose(2, 0, 1), picture.orientation).astype(np.uint16)
    return None
