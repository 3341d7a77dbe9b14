"""The other coders that make a JPEG smaller and give back its bytes. Each needs an optional package."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from nnzoo.evaluation.lossless import LosslessCoder, RefusedError
from nnzoo.evaluation.lossless_peers import imported_for
from nnzoo.evaluation.results import Origin
from nnzoo.evaluation.versions import version_of_package
from nnzoo.support.light_install import MissingPackageError
from nnzoo.support.threads import thread_count


def jpeg_xl() -> LosslessCoder:
    """JPEG XL's recompression at effort 7, libjxl's default, which imagecodecs has no way to change."""
    library, threads = imported_for("jxl", "imagecodecs"), thread_count()
    return LosslessCoder(
        "jxl",
        lambda original: _call(partial(library.jpegxl_encode_jpeg, numthreads=threads), original.data),
        partial(_call, partial(library.jpegxl_decode_jpeg, numthreads=threads)),
        Origin("coder", f"{library.jpegxl_version()}, {version_of_package('imagecodecs')}"),
    )


def lepton() -> LosslessCoder:
    """With its default settings, in which it chooses its own threads. JPEG XL is its stand-in."""
    library, stand_in = imported_for("lepton", "lepton-jpeg-python"), None
    with suppress(MissingPackageError):
        stand_in = jpeg_xl()
    return LosslessCoder(
        "lepton",
        lambda original: _call(library.compress_bytes, original.data),
        partial(_call, library.decompress_bytes),
        Origin("coder", version_of_package("lepton-jpeg-python")),
        stand_in,
    )


JPEG_PEERS = {"lepton": lepton, "jxl": jpeg_xl}  # the first is the default anchor


def _call(function: Callable[[bytes], Any], data: bytes) -> bytes:
    try:
        return bytes(function(data))
    except (RuntimeError, ValueError) as error:
        # Lepton's further lines are places in its source.
        raise RefusedError(str(error).partition("\n")[0].removeprefix("Compression failed: ")) from error
