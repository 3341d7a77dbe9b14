"""What a task needs of a model. Pictures are uint8 arrays [1 or 3, H, W].

The runtime's models have these interfaces, and `zoo.adapters` gives them to any PyTorch network.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple

from numpy.typing import NDArray

from nnzoo.bitstream.container import ChunkReader
from nnzoo.media.images.depth import keeps_samples
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.support.arrays import Float32Array, UInt8Array
from nnzoo.support.errors import UsageError, check_choice, check_range, unknown
from nnzoo.support.targets import DEFAULT_PRESET, PRESETS, check_target

if TYPE_CHECKING:  # it imports PyAV, which a command for pictures need not wait for
    from nnzoo.media.video.planar import PlanarClip


class ArrayCodec(ABC):
    """Codes a picture as the payload of an .nnz stream, which names the weights by `fingerprint`."""

    architecture: str
    fingerprint: bytes
    options: tuple[str, ...]  # of `compress`. With `psnr` among them, that target needs no search
    channels = 3
    bits = 8
    # Set if it runs a user's code, which may be edited. Its streams then get a `bitstream.picture_check`.
    check_tolerance: float | None = None

    @property
    def keeps_samples(self) -> bool:
        """Whether its pictures are [channels, H, W] in the samples' own type, and not 8-bit grey or RGB."""
        return keeps_samples(self.channels, self.bits)

    def needs_check(self, options: Mapping[str, Any]) -> bool:
        """Whether a user's code decodes a payload that was written with these options."""
        return self.check_tolerance is not None

    @abstractmethod
    def compress(self, pixels: UInt8Array, quality: float | None = None, **options: Any) -> bytes:
        """The payload. Size and fidelity grow with `quality`, from 0 to 100."""

    @abstractmethod
    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        """The picture of this shape. Raises StreamError if the payload is damaged."""


class CodedFile(NamedTuple):
    payload: bytes
    shape: (
        tuple[int, int, int] | None
    )  # the components, height and width of its picture, if that was modelled
    note: str | None  # otherwise why not, as in "is arithmetic-coded"


class ArrayFileCodec(ABC):
    """Codes a JPEG file's very bytes as the payload of an .nnz stream."""

    architecture: str
    fingerprint: bytes

    @abstractmethod
    def compress(self, data: bytes, check: bool = True) -> CodedFile:
        """Takes any bytes. With `check`, the file is rebuilt from the payload and compared.

        Raises:
            NnzooError: the file or its picture is past a size limit.
        """

    @abstractmethod
    def decompress(self, payload: bytes) -> bytes:
        """Raises StreamError if the payload is damaged, or its file does not have the hash that it holds."""


class ArraySampleCodec(ABC):
    """Codes integers of 8 or 16 bits, exactly or within a bound, as the pieces of an .nnz stream's payload.

    An array is [..., H, W], with any strides and either byte order. The axis before H holds the bands, and
    any before that the pages. The payload holds neither the shape nor the type.
    """

    architecture: str
    fingerprint: bytes

    @abstractmethod
    def compress(self, samples: NDArray[Any], max_error: int = 0) -> Iterator[bytes]:
        """Pieces of at most some 16 MB, which are coded as they are taken. Their lengths are not in them."""

    @abstractmethod
    def decompress(self, pieces: Iterable[bytes], into: NDArray[Any]) -> None:
        """Fills an array of the shape and the type that were coded. It holds only a few pieces at once.

        Raises:
            StreamError: the pieces are damaged, or their samples do not have the hash that they hold.
        """

    @abstractmethod
    def max_error_of(self, first_piece: bytes) -> int:
        """The bound with which a payload was written."""


@dataclass(frozen=True)
class VideoOptions:
    """The settings of a video codec, as `nnzoo.compress_video` takes them. A wrong one is a UsageError."""

    quality: float | None = None
    bpp: float | None = None
    psnr: float | None = None  # a rate beside it is a cap
    bitrate: float | None = None  # in kbit/s
    low_delay: bool = False
    key_interval: float = 10  # in seconds, at most
    post_filter: bool = True
    preset: str = DEFAULT_PRESET

    def __post_init__(self) -> None:
        check_choice("preset", self.preset, PRESETS)
        check_target(self.quality, self.bpp, None)
        check_target(self.quality, None, self.psnr)
        check_range("bpp", self.bpp or 1, 0, 1e9)
        if self.bitrate is not None:
            check_range("bitrate", self.bitrate, 0.01, 1e9)
            if self.quality is not None or self.bpp is not None:
                raise UsageError(
                    f"give only one of bitrate and {'bpp' if self.quality is None else 'quality'}"
                )
        check_range("key_interval", self.key_interval, 0, 1e9)


class CodedFrame(NamedTuple):
    size: int  # in bytes, with its share of the container. The first frame's has the file's header
    psnr: float
    is_key: bool


class CodedClip(NamedTuple):
    """The figures of a stream that `ArrayVideoCodec.encode` wrote."""

    shape: tuple[int, int, int]  # of a frame: its planes, and the height and the width of the first
    size: int  # in bytes, with the audio
    frames: list[CodedFrame]
    audio_size: int  # of all its tracks and attachments
    seconds: float


class DecodedClip(NamedTuple):
    """A stream's clip, whose frames are decoded as they are taken."""

    clip: "PlanarClip"
    is_damaged: bool  # the clip then has only the intact frames
    is_audio_lost: bool


class ArrayVideoCodec(ABC):
    """Codes a clip as a whole .nnz stream, which names the weights by `fingerprint`."""

    architecture: str
    fingerprint: bytes

    @abstractmethod
    def encode(
        self,
        clip: "PlanarClip",
        file: BinaryIO,
        options: VideoOptions,
        on_frame: Callable[[], None] = lambda: None,
    ) -> CodedClip:
        """Writes the stream to `file` as it goes, with the clip's extras. The clip has a frame or more."""

    @abstractmethod
    def decode(self, reader: ChunkReader, start: float | None = None, salvage: bool = False) -> DecodedClip:
        """From the frame that is shown at `start` seconds on. `reader` has read only the header.

        Raises:
            StreamError: the stream is damaged, and `salvage` is false or no frame is intact.
            UsageError: `start` is past the end.
        """


class ArrayEnhancer(ABC):
    """Repairs a decoded picture."""

    only_jpeg_quality: float | None = None  # if it was trained for JPEG at one quality

    @abstractmethod
    def enhance(
        self, pixels: UInt8Array, stated: Quantisation | None = None, strength: float = 1
    ) -> UInt8Array:
        """`stated` is how the picture's file says that it was quantised. `strength` scales the repair."""


class ArrayAdvisor(ABC):
    """Predicts what JPEG, WebP and AVIF will do, from the `codec_advisor.features` of a picture's blocks."""

    @abstractmethod
    def curves(self, features: Float32Array, count: int) -> Float32Array:
        """[codecs, PSNR and bytes, 101 settings], from features [n, 86] of n of the `count` blocks."""

    @abstractmethod
    def strangeness(self, features: Float32Array) -> float:
        """How far the picture's mean features lie outside the training set's, in standard deviations."""


def check_options(architecture: str, options: Iterable[str], accepted: tuple[str, ...]) -> None:
    """Raise UsageError for one of `options` that a codec's `compress` does not take."""
    for option in sorted(set(options) - set(accepted)):
        if option in ("bpp", "psnr"):
            raise UsageError(
                "the network's own compress takes a quality. "
                f"For a target, call nnzoo.compress(image, network, {option}=...)."
            )
        raise unknown(f"option of {architecture}", option, ("quality", *accepted))
