"""The deployed JPEG coder, from the weights and the constructor's arguments of the network that trains."""

from nnzoo.runtime.tiny_jpeg.codec import TinyJpegCodec
from nnzoo.runtime.tiny_jpeg.coefficients import Models
from nnzoo.runtime.tiny_jpeg.networks import ContextWeights
from nnzoo.runtime.weights import Weights
from nnzoo.support.errors import check_multiples


def check_config(**sizes: int) -> None:
    """The compiled loops take whole vectors of channels."""
    check_multiples(32, **sizes)


def build(weights: Weights, width: int, hidden: int, chroma_width: int, chroma_hidden: int) -> TinyJpegCodec:
    """Of a `models.tiny_jpeg.network.TinyJpeg`."""
    check_config(width=width, hidden=hidden, chroma_width=chroma_width, chroma_hidden=chroma_hidden)
    luma = ContextWeights(weights.of("luma"), width, hidden, is_guided=False)
    return TinyJpegCodec(
        Models(luma, ContextWeights(weights.of("chroma"), chroma_width, chroma_hidden, is_guided=True))
    )


BUILDERS = {"tiny_jpeg": build}
