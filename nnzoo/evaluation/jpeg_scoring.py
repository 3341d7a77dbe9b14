"""Scoring JPEG coders on a set. A JPEG is taken as it is, and any other picture as Pillow saves it."""

from collections.abc import Iterator, Sequence

from nnzoo.data.jpeg_files import bytes_of_file
from nnzoo.data.pool import read_all
from nnzoo.data.sets import ImageFile
from nnzoo.evaluation.jpeg_peers import JPEG_PEERS
from nnzoo.evaluation.lossless import (
    LosslessCoder,
    Original,
)
from nnzoo.evaluation.lossless_sets import LosslessSet
from nnzoo.evaluation.results import Origin
from nnzoo.evaluation.versions import version_of_weights
from nnzoo.models.base.probes import probe_picture
from nnzoo.models.tiny_jpeg.network import TinyJpeg
from nnzoo.models.tiny_jpeg.variations import saved
from nnzoo.runtime.tiny_jpeg.markers import START
from nnzoo.support.errors import NnzooError, check_range
from nnzoo.support.terminal import Progress
from nnzoo.tasks.compressing import compress
from nnzoo.tasks.jpeg_streams import decompress_jpeg

QUALITY = 75  # Pillow's default


class JpegSet(LosslessSet):
    """The `files` of the set `name`, as JPEGs. `quality` and `in_colour` are for those that are not yet."""

    network_class = TinyJpeg
    title = "Lossless JPEG coders"
    standard_peers = JPEG_PEERS

    def __init__(
        self, name: str, files: Sequence[ImageFile], quality: int | None = None, in_colour: bool = True
    ) -> None:
        super().__init__(name, files)
        self.in_colour = in_colour
        self.quality = QUALITY if quality is None else quality
        check_range("quality", self.quality, 0, 100, whole=True)
        self.jpeg_count = self.saved_count = 0  # of the `originals` so far

    @property
    def scope(self) -> str:
        parts = []
        if self.jpeg_count:
            parts.append(f"{self.jpeg_count} JPEG{'s' * (self.jpeg_count != 1)}")
        if self.saved_count:
            pictures = f"{self.saved_count} picture{'s' * (self.saved_count != 1)}"
            parts.append(
                f"{pictures} saved as {'' if self.in_colour else 'grey '}JPEG at quality {self.quality}"
            )
        return f"{self.name}: {' and '.join(parts)}"

    def originals(self) -> Iterator[Original]:
        with Progress("evaluate", len(self.files)) as progress:
            for file in self.files:
                try:
                    data = bytes_of_file(file)
                except NnzooError as error:
                    self.skip(error)
                else:
                    yield from self._originals_of(file, data)
                progress.advance()

    def probe(self) -> Original:
        return Original("probe", None, saved(probe_picture(), QUALITY), probe_picture()[0].size)

    def coder_of(self, label: str, network: TinyJpeg) -> LosslessCoder:
        """The encoder's own check is part of its time."""
        codec = network.codec()
        return LosslessCoder(
            label,
            lambda original: compress(original.path or original.data, codec, lossless=True),
            lambda stream: decompress_jpeg(stream, codec),
            Origin("model", version_of_weights([network])),
        )

    def _originals_of(self, file: ImageFile, data: bytes) -> Iterator[Original]:
        if data.startswith(START):
            self.jpeg_count += 1
            yield Original(file.name, None if file.member else file.path, data, file.pixel_count)
            return
        for page, pixels in read_all([file], None if self.in_colour else 1):
            try:
                data = saved(pixels.numpy(), self.quality)
            except OSError as error:  # a side of over 65,500 pixels
                self.skip(f"{file.path}: it cannot be saved as a JPEG ({error})")
                continue
            self.saved_count += 1
            yield Original(page.name, None, data, pixels[0].numel())
