"""The size past which a picture is refused, from its header, before memory is spent on it."""

import math
import os

from nnzoo.support.errors import NnzooError, UsageError

VARIABLE = "NNZOO_MAX_MEGAPIXELS"
DEFAULT_MEGAPIXELS = 256
DEFAULT_FRAME_MEGAPIXELS = 36  # 8K
_LEAST_SIDE = 64  # that counts: a thinner picture is padded to whole blocks, and costs as much
_MOST_PIXELS_A_BYTE = 1024  # of a file that is past the default limit. Deflate can reach no more


def check_frame_size(height: int, width: int, source: object) -> None:
    """As `check_size`, for `tiny-video`, which holds some thirty frames at once."""
    check_size(height, width, source, DEFAULT_FRAME_MEGAPIXELS)


def check_size(
    height: int, width: int, source: object, default: float = DEFAULT_MEGAPIXELS, count: int = 1
) -> None:
    """Refuse a picture, or `count` of them, over the limit on megapixels. The error names `source`."""
    if not is_within_size(height, width, default, count):
        times = f", {count:,} times over," if count > 1 else ""
        raise NnzooError(
            f"{source}: {width}×{height}{times} is past the limit of {_megapixels(default):g} megapixels. "
            f"Raise it with --max-megapixels or {VARIABLE}."
        )


def is_within_size(height: int, width: int, default: float = DEFAULT_MEGAPIXELS, count: int = 1) -> bool:
    """Whether `check_size` passes."""
    return count * max(height, _LEAST_SIDE) * max(width, _LEAST_SIDE) <= _megapixels(default) * 1e6


def check_array_size(pixels: int, source: object, file_bytes: float = math.inf) -> None:
    """For what is coded exactly. Unless a limit is set, any size passes in a file that is not tiny."""
    limit = _megapixels(DEFAULT_MEGAPIXELS)
    if pixels > limit * 1e6 and (VARIABLE in os.environ or file_bytes < least_file_bytes(pixels)):
        raise NnzooError(
            f"{source}: has {pixels:,} pixels in all, which is past the limit of {limit:g} megapixels. "
            f"Raise it with --max-megapixels or {VARIABLE}."
        )


def least_file_bytes(pixels: int) -> int:
    """The size at which a file of so many passes `check_array_size` where no limit is set."""
    return pixels // _MOST_PIXELS_A_BYTE if pixels > DEFAULT_MEGAPIXELS * 1e6 else 0


def _megapixels(default: float) -> float:
    try:
        return float(os.environ.get(VARIABLE, default))
    except ValueError as error:
        raise UsageError(f"{VARIABLE} must be a number, not {os.environ[VARIABLE]!r}") from error
