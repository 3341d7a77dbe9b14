"""What a task needs of a model. Pictures are uint8 arrays [1 or 3, H, W].

The runtime's models have these interfaces, and `zoo.adapters` gives them to any PyTorch network.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any

from nnzoo.media.jpeg import Quantisation
from nnzoo.support.arrays import Float32Array, UInt8Array
from nnzoo.support.errors import UsageError, unknown


class ArrayCodec(ABC):
    """Codes a picture as the payload of an .nnz stream, which names the weights by `fingerprint`."""

    architecture: str
    fingerprint: bytes
    options: tuple[str, ...]  # of `compress`. With `psnr` among them, that target needs no search

    @abstractmethod
    def compress(self, pixels: UInt8Array, quality: float | None = None, **options: Any) -> bytes:
        """The payload. Size and fidelity grow with `quality`, from 0 to 100."""

    @abstractmethod
    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        """The picture of this shape. Raises StreamError if the payload is damaged."""


class ArrayVideoCodec:
    """Weights that `runtime.tiny_video` codes with. A stream names them by `fingerprint`."""

    architecture: str
    fingerprint: bytes


class ArrayEnhancer(ABC):
    """Repairs a decoded picture."""

    only_jpeg_quality: float | None = None  # if it was trained for JPEG at one quality

    @abstractmethod
    def enhance(
        self, pixels: UInt8Array, stated: Quantisation | None = None, strength: float = 1
    ) -> UInt8Array:
        """`stated` is how the picture's file says that it was quantised. `strength` scales the repair."""


class ArrayAdvisor(ABC):
    """Predicts what JPEG, WebP and AVIF will do, from the `advisor_features` of a picture's blocks."""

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
