"""Whether an output that is already there lets `--skip-existing` leave its input alone."""

import logging
from collections import deque
from contextlib import suppress
from pathlib import Path

from nnzoo.support.errors import NnzooError, NotAnImageError, StreamError

log = logging.getLogger(__name__)

_EVERY_TAG = [bytes([tag]) for tag in range(256)]
_MATROSKA = b"\x1a\x45\xdf\xa3"
_START_BYTES = 4096


def is_done(output: Path, is_video: bool = False) -> bool:
    """False for what a killed run or a power cut can leave, which is to be written again.

    Raises NnzooError for a damaged picture or video: it may be somebody's original, so it is not replaced.
    """
    from nnzoo.bitstream.container import MAGIC

    with output.open("rb") as file:
        start = file.read(_START_BYTES)
    if not any(start):
        return False
    if output.suffix == ".nnz":
        return _is_whole_stream(output) if MAGIC.startswith(start[: len(MAGIC)]) else _left_alone(output)
    if output.suffix == ".mkv" and not start.startswith(_MATROSKA):
        return _left_alone(output)
    try:
        (_read_video if is_video or output.suffix == ".mkv" else _read_picture)(output)
    except NotAnImageError:
        return _left_alone(output)
    except NnzooError as error:
        raise NnzooError(f"{output}: is there, but is damaged. Delete it, and run again.") from error
    return True


def _left_alone(output: Path) -> bool:
    log.warning("%s: is another kind of file, so it is left alone and its input has no output", output)
    return True


def _is_whole_stream(path: Path) -> bool:
    """By its checksums and its end mark, which needs no model. A later release's stream is taken on trust."""
    from nnzoo.bitstream.container import MAGIC, VERSION, ChunkReader

    with path.open("rb") as file:
        if file.read(len(MAGIC) + 1)[len(MAGIC) :] > bytes([VERSION]):
            return _left_alone(path)
        try:
            deque(ChunkReader(file).chunks(_EVERY_TAG), 0)
        except StreamError:
            return False
    return True


def _read_picture(path: Path) -> None:
    from nnzoo.media.images.reading import read_pages
    from nnzoo.media.images.sample_files import is_npy, is_tiff, mapped_npy
    from nnzoo.media.images.stored_reading import as_stored

    if is_npy(path):
        mapped_npy(path)
        return
    if is_tiff(path):
        with suppress(NnzooError):  # it takes any size, but no floats
            as_stored(path)
            return
    read_pages(path)


def _read_video(path: Path) -> None:
    from nnzoo.media.video.planar import open_planar

    with open_planar(path, is_quiet=True) as clip:
        deque(clip.frames, 0)
