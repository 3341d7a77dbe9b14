"""Finding the weights that a store names.

A store's metadata may be anyone's. So only a local .safetensors file is read, and only into the runtime.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from nnzoo.runtime.interfaces import ArraySampleCodec
from nnzoo.runtime.models import deploy
from nnzoo.runtime.weights import NotDeployableError, read_exported
from nnzoo.support.errors import NnzooError, UsageError
from nnzoo.support.files import is_file, is_folder
from nnzoo.zoo.catalogue import name_of_fingerprint, pretrained_names, weights_path
from nnzoo.zoo.hub import is_on_hub

VARIABLE = "NNZOO_WEIGHTS"

_SUFFIX = ".safetensors"
_opened: dict[str, ArraySampleCodec] = {}  # by fingerprint, so that a process reads each file once


def portable_name(model: str | os.PathLike[str]) -> str:
    """A pretrained name as it is, and a path as it is from any working directory."""
    name = os.fspath(model)
    is_path = name not in pretrained_names() and not is_on_hub(name) and not _is_on_network(name)
    return os.path.abspath(os.path.expanduser(name)) if is_path else name  # noqa: PTH100, PTH111


def open_weights(model: str) -> ArraySampleCodec:
    """Of a pretrained name or of a file. Raises UsageError, with the remedy, for anything else."""
    path = weights_path(model) if model in pretrained_names() else Path(model)
    if is_on_hub(model) or _is_on_network(model) or path.suffix.lower() != _SUFFIX:
        raise UsageError(
            f"{model}: a store's model is a pretrained name or a local {_SUFFIX} file. "
            f"Run `nnzoo export MODEL -o mine{_SUFFIX}`, and give that file."
        )
    if not is_file(path):
        raise UsageError(f"{model}: no such file. Give the {_SUFFIX} file that `nnzoo export` wrote.")
    codec = None
    with suppress(NotDeployableError):
        description, arrays = read_exported(path)
        codec = deploy(description.get("architecture", ""), description.get("config", {}), arrays)
    if not isinstance(codec, ArraySampleCodec):
        raise UsageError(f"{model}: is damaged, or is no tiny_lossless. Give an export of one.")
    return _opened.setdefault(codec.fingerprint.hex(), codec)


def find_weights(fingerprint: str, model: str | None) -> ArraySampleCodec:
    """Those with this fingerprint, which were at `model` when the array was made. Raises NnzooError."""
    if fingerprint in _opened:
        return _opened[fingerprint]
    for candidate in filter(None, (name_of_fingerprint(bytes.fromhex(fingerprint)), model, *_listed_files())):
        with suppress(UsageError):
            if (codec := open_weights(candidate)).fingerprint.hex() == fingerprint:
                return codec
    origin = f", which were {model} when it was made" if model else ""
    raise NnzooError(
        f"this array needs the weights {fingerprint}{origin}. "
        f"Get that {_SUFFIX} file, and name it or its folder in {VARIABLE}."
    )


def _listed_files() -> Iterator[str]:
    for name in filter(None, os.environ.get(VARIABLE, "").split(os.pathsep)):
        place = Path(name).expanduser()
        yield from map(str, sorted(place.rglob(f"*{_SUFFIX}")) if is_folder(place) else [place])


def _is_on_network(name: str) -> bool:
    r"""Whether it is a URL, or a path such as \\host\share, which Windows would fetch."""
    return "://" in name or name.replace("\\", "/").startswith(("//", "/??/"))
