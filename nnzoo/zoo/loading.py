"""From a name, a run or a file to a network that is ready to use."""

import json
from pathlib import Path
from typing import TypeVar

from safetensors import SafetensorError, safe_open

from nnzoo.bitstream.container import Header
from nnzoo.errors import NnzooError, StreamError, UsageError, unknown
from nnzoo.files import PathLike, exists, is_folder
from nnzoo.models import stored
from nnzoo.models.base import Codec, Network
from nnzoo.models.raw_blocks import RAW, RawBlocks
from nnzoo.zoo.catalogue import name_of_fingerprint, pretrained_names, weights_path

ModelLike = PathLike | Network
N = TypeVar("N", bound=Network)


def load(model: PathLike) -> Network:
    """`model` is a name from `nnzoo list`, a run directory, a `.ckpt` or a `.safetensors` file."""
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


def locate(model: PathLike) -> Path:
    """The file that holds the weights of `model`."""
    if isinstance(model, str) and model in pretrained_names():
        return weights_path(model)
    path = Path(model).expanduser()
    if is_folder(path):
        for name in ("best.ckpt", "last.ckpt"):
            if (path / "checkpoints" / name).is_file():
                return path / "checkpoints" / name
        raise NnzooError(f"{path}: has no checkpoints/best.ckpt. Give the directory of one training run.")
    if not exists(path):
        if path.suffix or len(path.parts) > 1:
            raise NnzooError(f"{path}: no such file or run directory. `nnzoo list` shows the named models.")
        raise unknown("model", model, pretrained_names())
    if path.suffix.lower() not in (".ckpt", ".safetensors"):
        raise UsageError(f"{path}: a model file is a .ckpt or a .safetensors. Give one, or a run directory.")
    return path


def load_as(kind: type[N], model: ModelLike) -> N:
    network = model if isinstance(model, Network) else load(model)
    if not isinstance(network, kind):
        name = network.architecture if model is network else model
        raise UsageError(f"{name}: is not of the kind needed here ({kind.__name__}). See `nnzoo list`.")
    return network


def codec_for(header: Header, model: ModelLike | None) -> Codec:
    """The codec that wrote a stream: `model` if it has the right weights, or else a pretrained one."""
    name = RAW if header.fingerprint == RawBlocks().fingerprint() else name_of_fingerprint(header.fingerprint)
    written_with = f"written with {name or 'the weights ' + header.fingerprint.hex()}"
    remedy = "Leave out --model." if name else "Pass the run or file that wrote it as --model."
    model = name if model is None else model
    if model is None:
        raise StreamError(f"{written_with}, which are not those of a pretrained model. {remedy}")
    codec = load_as(Codec, model)
    if codec.fingerprint() != header.fingerprint:
        given = "the model given" if model is codec else model
        raise StreamError(f"{written_with}, and {given} has other weights. {remedy}")
    return codec
