"""Scoring coders of samples on a set. Each file is coded whole, with all its pages and bands."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence, Sized
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnzoo.bitstream.container import open_stream
from nnzoo.data.sets import ImageFile
from nnzoo.evaluation.figures import MAPPED_IMAGES, spaced_out
from nnzoo.evaluation.lossless import LosslessCoder, Original, RefusedError
from nnzoo.evaluation.lossless_sets import LosslessModel, LosslessSet
from nnzoo.evaluation.results import Origin
from nnzoo.evaluation.sample_peers import jpeg_ls, jpeg_xl
from nnzoo.evaluation.versions import version_of_format, version_of_package, version_of_weights
from nnzoo.media.images import read_image
from nnzoo.media.images.depth import shown
from nnzoo.media.images.jpeg_bytes import is_jpeg
from nnzoo.media.images.reading import may_be_deep
from nnzoo.media.images.sample_files import sample_file
from nnzoo.media.images.stored_arrays import StoredArray
from nnzoo.media.images.stored_reading import as_stored
from nnzoo.models.base.probes import probe_picture
from nnzoo.models.tiny_lossless.network import TinyLossless
from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.webp_lossless.samples import WebpSampleCodec
from nnzoo.support.arrays import as_array
from nnzoo.support.column_figures import ColumnFigure, maps_figure
from nnzoo.support.errors import NnzooError
from nnzoo.support.terminal import Progress
from nnzoo.tasks.arrays import decompress_array
from nnzoo.tasks.compressing import compress
from nnzoo.tasks.sample_streams import checked_max_error, read_sample_stream

_MAPPED_MODELS = 3
_MAPPED_SIDE = 256  # a map is made in PyTorch, which is far slower than the codec


def libwebp() -> LosslessCoder:
    """In a whole .nnz file, as `--lossless` writes it. It is exact under any bound."""
    version = f"{version_of_format('WEBP')}, {version_of_package('nnzoo')}"
    coder = _coder_through("webp", WebpSampleCodec(), Origin("coder", version))

    def encode(original: Original) -> Sized:
        try:
            return coder.encode(original)
        except NnzooError as error:
            raise RefusedError("it holds only one page of 8-bit grey or RGB") from error

    return LosslessCoder(coder.label, encode, coder.decode, coder.origin)


def default_choice() -> LosslessCoder:
    """What `--lossless` or `--max-error` writes with no model named: tiny-lossless's file, or libwebp's."""
    return _coder_through("auto", None, Origin("coder", version_of_package("nnzoo")))


class SampleSet(LosslessSet):
    """A JPEG is taken as the PNG of its pixels, since nnzoo would give the file itself to a tiny_jpeg."""

    network_class = TinyLossless
    title = "Lossless coders of samples"
    standard_peers = {"jxl": jpeg_xl, "jpegls": jpeg_ls, "webp": libwebp, "auto": default_choice}  # noqa: RUF012

    def __init__(self, name: str, files: Sequence[ImageFile], max_error: int | None = None) -> None:
        super().__init__(name, files)
        self.max_error = checked_max_error(0 if max_error is None else max_error)
        self._count = self._jpeg_count = 0  # of the `originals` so far
        self._crops: dict[str, NDArray[Any]] = {}

    @property
    def scope(self) -> str:
        scope = f"{self.name}: {self._count} file{'s' * (self._count != 1)}"
        if self._jpeg_count:
            scope += f", {self._jpeg_count} of them converted from JPEG to PNG"
        return scope + (f", within an error of {self.max_error}" if self.max_error else "")

    def originals(self) -> Iterator[Original]:
        mapped = spaced_out(self.files, MAPPED_IMAGES)
        with Progress("evaluate", len(self.files)) as progress:
            for file in self.files:
                with ExitStack() as temporary_files:
                    try:
                        original = self._original_of(file, temporary_files)
                    except NnzooError as error:
                        self.skip(error)
                    else:
                        self._count += 1
                        if file in mapped:
                            self._crops[file.name] = _centre_of_first_page(original.arrays[0])
                        yield original
                progress.advance()

    def probe(self) -> Original:
        array = StoredArray(probe_picture().transpose(1, 2, 0), band_axis=2)
        return Original("probe", None, array.samples.tobytes(), array.pixel_count, [array], self.max_error)

    def coder_of(self, label: str, network: TinyLossless) -> LosslessCoder:
        return _coder_through(label, network.codec(), Origin("model", version_of_weights([network])))

    def default_peers(self) -> Sequence[str]:
        if self.max_error:
            return ["jpegls", "jxl"]
        return ["jxl", "jpegls", "webp"] if all(map(_is_eight_bit_picture, self.files)) else ["jxl", "jpegls"]

    def figures(self, models: Mapping[str, LosslessModel]) -> dict[str, ColumnFigure]:
        if not self._crops:
            return {}
        maps = {
            label: [as_array(model.network.bit_map(crop, self.max_error)) for crop in self._crops.values()]
            for label, model in list(models.items())[:_MAPPED_MODELS]
        }
        pictures = {
            name: np.broadcast_to(shown(crop, crop), (3, *crop.shape[1:])).transpose(1, 2, 0)
            for name, crop in self._crops.items()
        }
        title = f"Where the bits went in the centre of a first page, before the networks adapt. {self.scope}"
        return {"bits": maps_figure(title, pictures, maps, "bits per pixel")}

    def _original_of(self, file: ImageFile, temporary_files: ExitStack) -> Original:
        path = temporary_files.enter_context(file.on_disk())
        if is_jpeg(path):
            picture = read_image(path)
            path = Path(temporary_files.enter_context(tempfile.TemporaryDirectory()), "pixels.png")
            picture.save(path)
            self._jpeg_count += 1
        arrays = as_stored(path).arrays
        pixel_count = sum(array.pixel_count for array in arrays)
        return Original(file.name, path, path.read_bytes(), pixel_count, arrays, self.max_error)


def _coder_through(label: str, codec: ArraySampleCodec | None, origin: Origin) -> LosslessCoder:
    """As a user's call does it, so the encoder's time includes reading the file."""

    def encode(original: Original) -> bytes:
        return compress(original.path or original.arrays[0].samples, codec, max_error=original.max_error)

    def decode(stream: bytes) -> list[NDArray[Any]]:
        with open_stream(stream) as reader:
            if reader.holds_samples:
                return [array.samples for array in read_sample_stream(reader, codec).image.arrays]
        return [decompress_array(stream)]

    return LosslessCoder(label, encode, decode, origin)


def _is_eight_bit_picture(file: ImageFile) -> bool:
    """By its header."""
    with suppress(NnzooError), file.on_disk() as path:
        if stack := sample_file(path):
            layout = stack.layout
            return layout.dtype == "uint8" and layout.page_count == 1 and layout.page_shape[0] in (1, 3)
        return not may_be_deep(path)
    return True  # it will be skipped


def _centre_of_first_page(array: StoredArray) -> NDArray[Any]:
    """[bands, H, W], as a copy in this machine's byte order."""
    page = array.planes[(0,) * (array.planes.ndim - 3)]
    top, left = (max(0, side - _MAPPED_SIDE) // 2 for side in page.shape[1:])
    crop = page[:, top : top + _MAPPED_SIDE, left : left + _MAPPED_SIDE]
    return crop.astype(np.uint8 if crop.dtype == bool else crop.dtype.name)
