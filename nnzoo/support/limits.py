"""The size past which a picture is refused, from its header, before memory is spent on it."""

import os

from nnzoo.support.errors import NnzooError, UsageError

VARIABLE = "NNZOO_MAX_MEGAPIXELS"
DEFAULT_MEGAPIXELS = 256


def check_size(height: int, width: int, source: object) -> None:
    """Refuse a picture over the limit on megapixels. The error names `source`."""
    try:
        limit = float(os.environ.get(VARIABLE, DEFAULT_MEGAPIXELS))
    except ValueError as error:
        raise UsageError(f"{VARIABLE} must be a number, not {os.environ[VARIABLE]!r}") from error
    if height * width > limit * 1e6:
        raise NnzooError(
            f"{source}: {width}×{height} is past the limit of {limit:g} megapixels. "
            f"Raise it with --max-megapixels or {VARIABLE}."
        )
