"""From a name, a run or a file to a network that is ready to use."""

import json
from typing import TYPE_CHECKING, Literal, TypeVar, overload

from safetensors import SafetensorError, safe_open

from nnzoo.bitstream.container import Header
from nnzoo.models.base import Codec, Network, stored
from nnzoo.models.raw.network import RAW, RawBlocks
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import PathLike
from nnzoo.zoo.catalogue import codec_of_stream, locate

if TYPE_CHECKING:
    from nnzoo.models.autoencoder.network import BlockAutoencoder
    from nnzoo.models.codec_advisor.network import CodecAdvisor
    from nnzoo.models.deblocker.network import Deblocker
    from nnzoo.models.hyperprior.network import Hyperprior
    from nnzoo.models.quality_mlp.dynamic_network import DynamicCoder
    from nnzoo.models.quality_mlp.network import QualityMlp
    from nnzoo.models.random_net.network import RandomNetBank, RandomNetCodec
    from nnzoo.models.tiny_codec.network import TinyCodec
    from nnzoo.models.tiny_codec.tuned_network import TinyCodec2
    from nnzoo.models.tiny_jpeg.network import TinyJpeg
    from nnzoo.models.tiny_lossless.network import TinyLossless
    from nnzoo.models.tiny_restorer.network import TinyRestorer
    from nnzoo.models.tiny_video.network import TinyVideo
    from nnzoo.models.visual_model.network import VisualModel

ModelLike = PathLike | Network
N = TypeVar("N", bound=Network)


# So that an editor knows the methods of each pretrained model.
@overload
def load(model: Literal["tiny-codec"]) -> "TinyCodec": ...
@overload
def load(model: Literal["tiny-codec-2", "tiny-codec-3"]) -> "TinyCodec2": ...
@overload
def load(model: Literal["hyperprior"]) -> "Hyperprior": ...
@overload
def load(model: Literal["tiny-jpeg"]) -> "TinyJpeg": ...
@overload
def load(model: Literal["tiny-lossless"]) -> "TinyLossless": ...
@overload
def load(model: Literal["tiny-video"]) -> "TinyVideo": ...
@overload
def load(model: Literal["deblocker", "deblocker-fast"]) -> "Deblocker": ...
@overload
def load(model: Literal["tiny-restorer"]) -> "TinyRestorer": ...
@overload
def load(model: Literal["codec-advisor"]) -> "CodecAdvisor": ...
@overload
def load(model: Literal["autoencoder-4", "autoencoder-8", "autoencoder-12"]) -> "BlockAutoencoder": ...
@overload
def load(model: Literal["random-net-8", "random-net-16", "random-net-32"]) -> "RandomNetCodec": ...
@overload
def load(model: Literal["random-net-bank"]) -> "RandomNetBank": ...
@overload
def load(
    model: Literal["vfem-quadtree", "nnvm-jpeg-q7", "nnvm-jpeg-q14", "nnvm-vq", "nnvm-predictive"],
) -> "VisualModel": ...
@overload
def load(model: Literal["quality-mlp-dct", "quality-mlp-nlevel"]) -> "QualityMlp": ...
@overload
def load(model: Literal["quality-mlp-dct-extended", "quality-mlp-nlevel-extended"]) -> "QualityMlp": ...
@overload
def load(model: Literal["dynamic-coder"]) -> "DynamicCoder": ...
@overload
def load(model: PathLike) -> Network: ...
def load(model: PathLike) -> Network:
    """A network with its weights, on the CPU and in evaluation mode. Loading runs no code from the file.

    Args:
        model: a name from `nnzoo list`, a run directory, a `.ckpt` or a `.safetensors` file, a folder that
            `export` wrote, or `hf://user/repository[@revision]`.

    Raises:
        UsageError: the name is unknown.
        NnzooError: the file is missing or damaged, or needs a plugin or a later release.
    """
    if model == RAW:
        return RawBlocks()
    path = locate(model)
    if path.suffix.lower() == ".ckpt":
        return stored.network_of(stored.read_checkpoint(path), path)
    try:
        with safe_open(path, "pt") as file:
            description = json.loads((file.metadata() or {}).get(stored.KEY, "null"))
            weights = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118
    except (SafetensorError, ValueError) as error:
        raise NnzooError(f"{path}: not a safetensors file, or a damaged one. Get a whole copy.") from error
    return stored.rebuild(description, weights, path)


def load_as(kind: type[N], model: ModelLike) -> N:
    """As `load`, for a network too. Raises UsageError unless the model is of the class `kind`."""
    network = model if isinstance(model, Network) else load(model)
    if not isinstance(network, kind):
        name = network.architecture if model is network else model
        raise UsageError(f"{name}: is not of the kind needed here ({kind.__name__}). See `nnzoo list`.")
    return network


def codec_for(header: Header, model: ModelLike | None) -> Codec:
    """The codec that wrote a stream: `model` if it has the right weights, or else a pretrained one."""

    def open_codec(chosen: ModelLike) -> tuple[Codec, bytes]:
        codec = load_as(Codec, chosen)
        return codec, codec.fingerprint()

    return codec_of_stream(header.fingerprint, model, open_codec)
