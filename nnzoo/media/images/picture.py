"""A picture in memory, and saving it."""

import logging
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from nnzoo.media.arrays import from_pil, to_grey, to_pil
from nnzoo.media.images.depth import DeepSamples, is_plain, shown
from nnzoo.media.images.files import GREY_AVIF, PARSING_ERRORS, format_of, writer_for
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.media.images.jpeg_bytes import JPEG_SUFFIXES, JpegBytes, digest_of
from nnzoo.media.images.layout import Layout
from nnzoo.media.images.losses import sample_losses
from nnzoo.media.images.metadata_writing import COLOUR_FIELDS, FIELDS, embedding, with_cicp
from nnzoo.media.images.png import Layers, is_large_photograph, is_vast, write_large_png
from nnzoo.media.images.sample_files import write_samples
from nnzoo.media.images.stored import StoredImage
from nnzoo.media.images.transparency import fill_hidden, flatten
from nnzoo.support.arrays import Tensor, TensorField, UInt8Array, as_array
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike, atomic, write_bytes

log = logging.getLogger(__name__)

_WITHOUT_ALPHA = {"JPEG", "PPM", "BMP"}


@dataclass(frozen=True)
class Picture:
    """An upright picture, with its alpha channel and metadata.

    Attributes:
        pixels: a uint8 tensor [1 or 3, H, W]. Reading it imports torch; `array` has the same without.
            From a model of more bits or bands it is [C, H, W] or [pages, C, H, W], in the samples' own type.
        alpha: a uint8 tensor [1, H, W], or None. `alpha_array` has the same in numpy.
        icc_profile, exif: as the file had them, or None.
        orientation: the EXIF orientation that was undone.
        quantisation: its tables, if the file was a JPEG.
        xmp, iptc: the XMP packet and the IPTC records, or None.
        dpi: the pixels to an inch, across and down.
        gamma, chromaticity: as PNG's gAMA and cHRM chunks state them.
        cicp: the primaries and the transfer function, by their numbers in ITU-T H.273.
        text: PNG's text chunks by keyword. A JPEG's comment is under `Comment`.
        losses: what the file had and this does not, such as a gain map.
        source: the file that it was read from, by which warnings name it.
        layout: the shape and type of the file or array that had these samples.
        page_count: how many pages its file or array had, if it holds only the first.
        deep: the samples that 8-bit `pixels` were made from, if the file had deeper ones.
        jpeg: the file that its stream held, if that was a JPEG. `unchanged_jpeg` gives the bytes.
        stored: the TIFF, PNG or array that its stream held, with all its tags, and a digest of this picture.
    """

    pixels: TensorField[Tensor] = TensorField()
    alpha: TensorField[Tensor | None] = TensorField(is_optional=True)
    icc_profile: bytes | None = None
    exif: bytes | None = None
    orientation: int = 1
    quantisation: Quantisation | None = None
    xmp: bytes | None = None
    iptc: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | None = None
    chromaticity: tuple[float, ...] | None = None
    cicp: tuple[int, int] | None = None
    text: dict[str, str] | None = field(default=None, hash=False)
    losses: tuple[str, ...] = ()
    source: Path | None = field(default=None, compare=False)
    layout: Layout | None = None
    page_count: int = field(default=1, compare=False)
    deep: DeepSamples | None = field(default=None, compare=False, repr=False)
    jpeg: JpegBytes | None = field(default=None, compare=False, repr=False)
    stored: tuple[StoredImage, bytes] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of_pages(cls, pages: NDArray, layout: Layout, **fields: Any) -> "Picture":
        """Of samples [pages, C, H, W]. One page has no axis of pages."""
        return cls(pages[0] if len(pages) == 1 else pages, layout=layout, **fields)

    @property
    def pages(self) -> NDArray:
        """`array` as [pages, C, H, W]."""
        return self.array.reshape(-1, *self.array.shape[-3:])

    @property
    def pixel_count(self) -> int:
        """Over all its pages."""
        return self.pages[:, 0].size

    @property
    def samples(self) -> NDArray:
        """A numpy array in the shape and type that its file or array had; else [H, W] or [H, W, C]."""
        return self.stored_layout.from_pages(self.pages)

    @property
    def array(self) -> UInt8Array:
        """`pixels` as a numpy array, which shares their memory."""
        return as_array(vars(self)["pixels"])

    @property
    def alpha_array(self) -> UInt8Array | None:
        """`alpha` as a numpy array, or None."""
        return None if vars(self)["alpha"] is None else as_array(vars(self)["alpha"])

    @property
    def is_transparent(self) -> bool:
        """Whether any pixel is less than opaque."""
        return self.alpha_array is not None and bool(self.alpha_array.min() < 255)

    @property
    def metadata(self) -> dict[str, Any]:
        """The ICC profile and EXIF, as arguments of Pillow's `save`."""
        return {
            key: value for key, value in (("icc_profile", self.icc_profile), ("exif", self.exif)) if value
        }

    @property
    def metadata_fields(self) -> dict[str, Any]:
        """Each field of metadata that is set, by its name."""
        return {name: vars(self)[name] for name in FIELDS if vars(self)[name]}

    @property
    def visible(self) -> np.ndarray | None:
        """[H, W]: which pixels are not wholly transparent. None if that is all of them."""
        alpha = self.alpha_array
        return None if alpha is None or alpha.all() else alpha[0] > 0

    def replace(self, **changes: Any) -> "Picture":
        """A copy with these fields changed. Unlike `dataclasses.replace`, it does not import torch."""
        outdated: dict[str, Any] = dict.fromkeys(("deep", "jpeg", "stored")) if "pixels" in changes else {}
        if "pixels" in changes and changes["pixels"].shape != self.array.shape:
            outdated["layout"] = None
        return type(self)(**(vars(self) | outdated | changes))

    def with_jpeg(self, data: bytes) -> "Picture":
        """A copy that knows the JPEG file from which it was decoded."""
        return self.replace(jpeg=JpegBytes(data, digest_of(self.array, self.metadata_fields)))

    def unchanged_jpeg(self) -> bytes | None:
        """The very JPEG that its stream held. None if there was none, or once the picture has changed."""
        if self.jpeg is None or self.alpha_array is not None:
            return None
        return self.jpeg.data if digest_of(self.array, self.metadata_fields) == self.jpeg.digest else None

    def with_stored(self, image: StoredImage) -> "Picture":
        """A copy that knows what it was made from."""
        return self.replace(stored=(image, self._digest()))

    def unchanged_stored(self) -> StoredImage | None:
        """What its stream held, if that was a stream of samples. None once the picture has changed."""
        return self.stored[0] if self.stored and self.stored[1] == self._digest() else None

    def _digest(self) -> bytes:
        alpha = b"" if self.alpha_array is None else digest_of(self.alpha_array, {})
        return digest_of(self.array, self.metadata_fields) + alpha

    def in_grey(self) -> "Picture":
        """The luma alone, without a colour profile, which would not describe it. Grey stays as it is."""
        if self.pages.shape[1] == 1:
            return self
        if not is_plain(self.array):
            raise UsageError(f"{name_of(self)}: is not 8-bit RGB, and has no luma. Leave out --grey.")
        return self.replace(pixels=to_grey(self.array), icc_profile=None)

    def stripped(self) -> "Picture":
        """With only the metadata that is needed to show its colours."""
        return self.replace(**dict.fromkeys(FIELDS.keys() - COLOUR_FIELDS), jpeg=None, stored=None)

    def flattened(self) -> "Picture":
        """Laid over white, and so without alpha."""
        if self.alpha_array is None:
            return self
        return self.replace(pixels=from_pil(flatten(to_pil(self.array), self.alpha_array)), alpha=None)

    def without_hidden_colour(self) -> "Picture":
        """With a smooth fill under its wholly transparent pixels. It looks the same, and codes smaller."""
        alpha = self.alpha_array
        return self if alpha is None or alpha.all() else self.replace(pixels=fill_hidden(self.array, alpha))

    def to_pil(self) -> Image.Image:
        """A PIL image of mode L, LA, RGB or RGBA, without the metadata.

        Other samples are stretched to 8 bits, for the eye: the first page, in up to three bands.
        """
        if not is_plain(self.array):
            return to_pil(shown(self.pages[0], self.pages[0]))
        return to_pil(self.array if self.alpha_array is None else [*self.array, *self.alpha_array])

    def save(self, path: PathLike, format: str | None = None) -> None:
        """Write in the format that the suffix names, losslessly where that format can. It replaces a file.

        A format without alpha gets the picture over white. A warning names what the format cannot hold.
        Samples of more bits, bands or pages need a .tif or an .npy, or a .png if they fit one.
        As a JPEG, a picture that has an `unchanged_jpeg` is that very file. A TIFF or a PNG that was coded
        exactly has all its tags again in its own format, unless the picture has changed.

        Args:
            path: the file to write.
            format: a suffix, such as "png", that names the format in place of the path's own.

        Raises:
            UsageError: the suffix names no format that can be written.
            NnzooError: the file cannot be written, or the picture does not fit its format.
        """
        path = Path(path)
        typed = path if format is None else path.with_name(f"{path.stem}.{format.lstrip('.')}")
        is_jpeg = typed.suffix.lower() in JPEG_SUFFIXES
        if is_jpeg and (data := self.unchanged_jpeg()):
            write_bytes(path, data)
            return
        if (stored := self.unchanged_stored()) and stored.is_saved_directly(typed):
            stored.save(path, typed)
            return
        if self.stored:
            own = self.stored[0].structure
            holder = f"a {own.format} of the unchanged picture" if own else ""
            warn_of_not_held(path, self.stored[0].extras(), holder)
        if self.jpeg and not is_jpeg:
            warn_of_not_held(path, list(self.losses), "a .jpg")
        keeps_layout = self.layout and self.alpha_array is None and format_of(typed) == "TIFF"
        if keeps_layout or format_of(typed) == "NPY" or not is_plain(self.array):
            self._save_samples(path, typed)
            return
        file_format, options = writer_for(typed)
        if file_format == "AVIF" and len(self.array) == 1:
            options = options | GREY_AVIF
        picture, lost = self, []
        if typed.suffix.lower() == ".pgm" and len(self.array) == 3:
            picture, lost = self.in_grey(), ["colour"]
        if self.alpha_array is not None and file_format in _WITHOUT_ALPHA:
            picture = picture.flattened()
            if self.is_transparent:
                lost.append("transparency")
        layers = Layers([*picture.array, *(() if picture.alpha_array is None else picture.alpha_array)])
        with atomic(path) as temporary:
            try:
                metadata, not_held = embedding(self.metadata_fields, file_format)
                is_photograph = file_format == "PNG" and is_large_photograph(layers)
                if is_photograph or (file_format == "PNG" and is_vast(layers)):
                    write_large_png(layers, temporary, metadata, has_repeats=not is_photograph)
                else:
                    picture.to_pil().save(temporary, file_format, **options, **metadata)
            except PARSING_ERRORS as error:
                raise NnzooError(f"{path}: does not fit {file_format} ({error}). Write a .png.") from error
            if file_format == "AVIF" and self.cicp:
                temporary.write_bytes(with_cicp(temporary.read_bytes(), self.cicp))
        warn_of_not_held(path, lost + not_held, "an .nnz" if file_format == "PNG" else "a .png")

    @property
    def stored_layout(self) -> Layout:
        """`layout`, or else the usual one, with the bands last."""
        pages, bands, height, width = self.pages.shape
        sizes = {"Q": pages, "Y": height, "X": width, "S": bands}
        sizes = {axis: size for axis, size in sizes.items() if size > 1 or axis in "YX"}
        photometric = "rgb" if bands == 3 else "minisblack"
        return self.layout or Layout(
            "".join(sizes), tuple(sizes.values()), self.array.dtype.name, photometric
        )

    def _save_samples(self, path: Path, typed: Path) -> None:
        """In the format that the suffix of `typed` names."""
        with atomic(path) as temporary:
            kept = write_samples(typed, temporary, self.pages, self.stored_layout, self.metadata_fields)
        lost = [FIELDS[name] for name in self.metadata_fields if name not in kept]
        if lost := lost + (["transparency"] if self.is_transparent else []):
            log.warning("%s: is written without its %s", path, " or its ".join(lost))


def warn_of_not_held(name: object, lost: list[str], holder: str = "a .png") -> None:
    """One line for all that an output's format leaves out."""
    if lost:
        log.warning("%s: this format has no %s; write %s to keep it", name, " and no ".join(lost), holder)


def warn_of_losses(picture: Picture) -> None:
    """One line for all that was lost in reading an input."""
    if picture.losses:
        reason = ". The model takes 8 bits and up to three bands" if sample_losses(picture.losses) else ""
        log.warning(
            "%s: nnzoo cannot keep its %s%s", name_of(picture), ", or its ".join(picture.losses), reason
        )


def name_of(picture: Picture) -> object:
    """What a message calls it."""
    return picture.source or "the image"
