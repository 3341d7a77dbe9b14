"""`import nnzoo.pillow` lets Pillow open and save .nnz images.

`save` takes the arguments of `nnzoo.compress`, and Pillow's own `icc_profile`, `exif`, `xmp` and `dpi`.
It ignores any other, as each of Pillow's formats does.
"""

from contextlib import suppress
from typing import IO, Any

from PIL import Image, ImageFile

from nnzoo.bitstream.container import ALPHA, JPEG, LAYOUT, MAGIC, PIXELS, ChunkReader, Kind
from nnzoo.bitstream.metadata_chunks import METADATA_TAGS, unpack_metadata
from nnzoo.media.images import Picture
from nnzoo.media.images.depth import is_plain
from nnzoo.media.images.losses import depth_loss
from nnzoo.media.images.metadata_writing import FIELDS
from nnzoo.media.images.modes import deep_grey, pixels_and_alpha
from nnzoo.support.errors import NnzooError, StreamError

FORMAT = "NNZ"


class NnzImageFile(ImageFile.ImageFile):
    """Opening reads the header and the metadata. For your own weights, set `model` before loading.

    A JPEG's metadata lies within its code, so for a stream that holds one, reading `info` loads it.
    """

    format = FORMAT
    format_description = "nnzoo stream"
    model: Any = None
    _is_info_pending = False

    @property
    def info(self) -> dict[Any, Any]:
        if self._is_info_pending:
            with suppress(OSError):  # loading it again will say so
                self.load()
        return vars(self)["info"]

    @info.setter
    def info(self, fields: dict[Any, Any]) -> None:
        vars(self)["info"], self._is_info_pending = fields, False

    def _open(self) -> None:
        try:
            reader = ChunkReader(self.fp)  # type: ignore[arg-type]
        except StreamError as error:
            raise OSError(str(error)) from error
        if reader.header.kind != Kind.IMAGE:
            raise OSError("the stream holds a video, not an image. Use nnzoo.decompress_video.")
        self._size = reader.header.width, reader.header.height
        self.tile = [ImageFile._Tile(FORMAT, (0, 0, *self.size), 0, None)]
        if reader.holds_samples:
            self._describe_samples(reader)
            return
        chunks = {}
        with suppress(StreamError):  # as in Pillow's own formats, damage past the header shows on loading
            for tag, payload in reader.chunks(
                (PIXELS, JPEG, ALPHA, LAYOUT, *METADATA_TAGS), unread=(PIXELS, JPEG, ALPHA)
            ):
                chunks[tag] = payload
            self.info.update(unpack_metadata(chunks).items())
        self._mode = ("L" if reader.header.channels == 1 else "RGB") + ("A" if ALPHA in chunks else "")
        self._is_info_pending = reader.holds_jpeg

    def _describe_samples(self, reader: ChunkReader) -> None:
        from nnzoo.media.images.stored_pictures import corner_of
        from nnzoo.tasks.sample_streams import describe_sample_stream

        self._mode = "L"
        with suppress(NnzooError):  # loading it will say what is wrong
            if corner := corner_of(describe_sample_stream(reader)):
                image = _image_of(corner)
                self._mode, self._size = image.mode, self.size if image.height == 1 else self.size[::-1]
                self.info.update(corner.metadata_fields.items())

    def load(self) -> Any:
        if self.tile:
            from nnzoo.tasks.compressing import decompress

            if self.fp is None:
                raise OSError("the file was closed before its picture was loaded")
            self.fp.seek(0)
            try:
                image = _image_of(picture := decompress(self.fp.read(), self.model))
            except NnzooError as error:
                raise OSError(str(error)) from error
            self.im, self._mode = image.im, image.mode  # only decoding shows that it is deeper than 8 bits
            self._size, self.tile, self.readonly = image.size, [], 0
            if self._is_info_pending:
                self.info = picture.metadata_fields
            if self._exclusive_fp:
                self.fp.close()
            self.fp = None
        return Image.Image.load(self)


def _image_of(picture: Picture) -> Image.Image:
    """Deep grey has the mode I;16, I or F."""
    if is_plain(picture.array):
        return picture.to_pil()
    if picture.pages.shape[:2] != (1, 1):
        raise NnzooError("Pillow has no mode for these pages and bands. Use nnzoo.decompress.")
    samples = picture.array[0]
    return Image.fromarray(samples.astype("int32") if samples.dtype.kind == "i" else samples).copy()


def _save(image: Image.Image, file: IO[bytes], filename: str | bytes) -> None:
    """As Pillow's other writers, it keeps the profile, takes other metadata as given, and never turns."""
    from nnzoo.tasks.compressing import arguments_of_compress, compress
    from nnzoo.tasks.models import handle_of

    settings = dict(image.encoderinfo)
    fields = {"icc_profile": None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")}
    fields |= {name: settings.pop(name) for name in FIELDS.keys() & settings.keys()}
    if isinstance(exif := fields.get("exif"), Image.Exif):
        fields["exif"] = exif.tobytes()
    if isinstance(dpi := fields.get("dpi"), int | float):
        fields["dpi"] = dpi, dpi
    bits = 16 if image.mode.startswith("I;16") else 32
    deep = deep_grey(image, bits, {})
    picture = Picture(*pixels_and_alpha(image, deep), deep=deep, losses=(depth_loss(bits),) if deep else ())
    if settings.get("model") is not None:
        settings["model"] = handle_of(settings["model"])  # so that it is loaded once
    known = arguments_of_compress(settings.get("model")) & settings.keys()
    file.write(compress(picture.replace(**fields), **{name: settings[name] for name in known}))


Image.register_open(FORMAT, NnzImageFile, lambda start: start.startswith(MAGIC))
Image.register_save(FORMAT, _save)
Image.register_extension(FORMAT, ".nnz")
Image.register_mime(FORMAT, "image/x-nnz")
