"""A JPEG's very bytes to an .nnz stream and back."""

import io
import os
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from nnzoo.bitstream.container import JPEG, ChunkWriter, Header, Kind, StreamLike, holds_jpeg, open_stream
from nnzoo.bitstream.fields import invalid
from nnzoo.bitstream.name_chunk import NAME
from nnzoo.media.images import ImageLike, Picture, as_picture
from nnzoo.media.images.jpeg_bytes import JPEG_START, upright_shape
from nnzoo.media.images.reading import read_image_bytes
from nnzoo.runtime.interfaces import ArrayFileCodec
from nnzoo.support.errors import NnzooError, StreamError, UsageError
from nnzoo.support.notices import muted
from nnzoo.tasks.models import ModelLike, handle_of, open_for_stream, open_jpeg_codec
from nnzoo.tasks.originals import Original
from nnzoo.zoo.catalogue import name_of_fingerprint

DEFAULT_JPEG_CODEC = "tiny-jpeg"
NO_PICTURE = (1, 1, 1)  # the shape in the header, for a JPEG whose own header cannot be read

_SAMPLED_PIECES = 16
_PIECE_BYTES = 1 << 14
# Of what deflate leaves. Photographs, blurs, ramps and tiles at qualities 2 to 100 left 0.65 or more.
_LEAST_SHARE = 0.4
_KNOWN_BYTES = 1024  # of the usual tables and headers, which the coder has in its dictionary


class JpegStream(NamedTuple):
    """A whole .nnz file. `note` says why the JPEG is only stored in it."""

    stream: bytes
    codec: ArrayFileCodec
    note: str | None


def jpeg_stream(original: Original, model: ModelLike) -> JpegStream:
    """No pixel is decoded. The codec has seen that the bytes come back."""
    assert original.jpeg is not None
    codec = open_jpeg_codec(model)
    try:
        coded = codec.compress(original.jpeg)
    except UsageError:
        raise
    except NnzooError as error:
        raise NnzooError(f"{original.label}: {str(error).removeprefix('the JPEG: ')}") from error
    file = io.BytesIO()
    shape = upright_shape(original.jpeg) or NO_PICTURE
    writer = ChunkWriter(file, Header(Kind.IMAGE, *shape, codec.fingerprint))
    writer.write(JPEG, coded.payload)
    if original.name and original.name.suffix != ".jpg":
        writer.write(NAME, original.name._replace(format="").pack())
    writer.finish()
    return JpegStream(file.getvalue(), codec, coded.note)


def least_bytes(jpeg: bytes) -> float:
    """A size that its stream will not go under, judged in milliseconds.

    No share of the file's own size would do, because padding and flat areas cost next to nothing. Deflate
    finds those too.
    """
    step = max(len(jpeg) // _SAMPLED_PIECES, _PIECE_BYTES)
    pieces = [jpeg[start : start + _PIECE_BYTES] for start in range(0, len(jpeg), step)]
    deflated = sum(len(zlib.compress(piece)) for piece in pieces)
    return _LEAST_SHARE * (len(jpeg) * deflated / sum(map(len, pieces)) - _KNOWN_BYTES)


def needs_salvage(jpeg: bytes) -> bool:
    """Whether its picture can be read, but only in part."""

    def is_readable(salvage: bool) -> bool:
        try:
            with muted():
                read_image_bytes(jpeg, Path("a.jpg"), salvage)
        except NnzooError:
            return False
        return True

    return not is_readable(False) and is_readable(True)


def decompress_jpeg(stream: StreamLike, model: ModelLike | None = None) -> bytes:
    """The very bytes of the JPEG that a stream holds. No pixel is decoded, so the JPEG may be unreadable.

    The arguments are those of `nnzoo.decompress`.

    Raises:
        StreamError: the stream is damaged, or needs other weights or a later release.
        UsageError: it holds pixels or a video, and no JPEG.
        NnzooError: its file cannot be read, or its picture is past the size limit.
    """
    with open_stream(stream) as reader:
        if not reader.holds_jpeg:
            raise UsageError(
                "the stream does not hold a JPEG's own bytes. Use nnzoo.decompress or nnzoo.decompress_video."
            )
        return _jpeg_in(dict(reader.chunks([JPEG])), reader.header.fingerprint, model)


def jpeg_picture(stream: StreamLike, model: ModelLike | None = None, salvage: bool = False) -> Picture:
    """As `read_image` gives it from the JPEG itself, and with that file's bytes."""
    data = decompress_jpeg(stream, model)
    path = Path(stream) if isinstance(stream, str | os.PathLike) else None
    try:
        picture = read_image_bytes(data, path or Path("the data"), salvage)
    except NnzooError as error:
        cause = str(error).partition(". Get a whole")[0].partition(". Save it")[0].removesuffix(".")
        remedy = " --salvage takes what is there of its picture." if "--salvage" in str(error) else ""
        raise NnzooError(
            f"{cause}.\nThe stream is intact. For the JPEG itself, write a .jpg, pass --format original or "
            f"call nnzoo.decompress_jpeg.{remedy}"
        ) from error
    return picture.replace(source=path).with_jpeg(data)


def as_input(image: ImageLike, salvage: bool = False) -> Picture:
    """As `as_picture`, where the path of a stream that holds a JPEG stands for that JPEG."""
    if not isinstance(image, str | os.PathLike) or not holds_jpeg(Path(image)):
        return as_picture(image)
    with open_stream(image) as reader:
        if not name_of_fingerprint(reader.header.fingerprint):
            raise StreamError("was written with your own weights. Decompress it to a .jpg with those first.")
    return jpeg_picture(image, None, salvage).replace(jpeg=None)


def _jpeg_in(chunks: Mapping[bytes, bytes], fingerprint: bytes, model: ModelLike | None) -> bytes:
    # A folder may hold streams of both kinds, and a program may name the default model to decompress.
    if model is not None and not (model := handle_of(model)).is_jpeg_codec:
        model = None
    data = open_for_stream(fingerprint, model, open_jpeg_codec).decompress(chunks[JPEG])
    if not data.startswith(JPEG_START):  # no stream can pass another kind of file for a picture
        raise invalid("what it holds is no JPEG")
    return data
