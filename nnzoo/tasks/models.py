"""The one place that chooses how a task's model runs: in the runtime if it can, and otherwise in PyTorch."""

import os
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

from nnzoo.runtime.interfaces import ArrayAdvisor, ArrayCodec, ArrayEnhancer, ArrayVideoCodec
from nnzoo.runtime.models import load_deployed
from nnzoo.runtime.weights import NotDeployableError
from nnzoo.support.errors import UsageError
from nnzoo.support.files import PathLike
from nnzoo.zoo.catalogue import RAW, locate, pretrained_names

if TYPE_CHECKING:
    from nnzoo.models.base import Network
else:
    Network = Any  # so that naming the type does not import torch

ModelLike: TypeAlias = PathLike | Network | ArrayCodec | ArrayEnhancer | ArrayAdvisor | ArrayVideoCodec

_KINDS: dict[type, str] = {
    ArrayCodec: "Codec",
    ArrayEnhancer: "Enhancer",
    ArrayAdvisor: "CodecAdvisor",
    ArrayVideoCodec: "TinyVideo",
}


def open_codec(model: ModelLike) -> ArrayCodec:
    """A post-filter opens with its coder.

    Raises UsageError for a model of another kind, and NnzooError for a file that cannot be read.
    """
    opened = _opened(model)
    if isinstance(opened, ArrayEnhancer) and opened is not model:
        from nnzoo.models.base.enhancer import Enhancer
        from nnzoo.zoo.filtered_coder import FilteredCoder
        from nnzoo.zoo.loading import load_as

        return FilteredCoder(load_as(Enhancer, model))  # type: ignore[arg-type]
    return _checked(model, opened, ArrayCodec)


def open_enhancer(model: ModelLike) -> ArrayEnhancer:
    """As `open_codec`."""
    return _open(model, ArrayEnhancer)


def open_advisor(model: ModelLike) -> ArrayAdvisor:
    """As `open_codec`."""
    return _open(model, ArrayAdvisor)


def open_video_codec(model: ModelLike) -> Any:
    """As `open_codec`, for a `TinyVideoCodec`."""
    return _open(model, ArrayVideoCodec)


def is_video_codec(model: ModelLike) -> bool:
    """Whether it is a `tiny_video`. Raises NnzooError for a model that cannot be found or read."""
    return isinstance(_opened(model), ArrayVideoCodec)


def _opened(model: Any) -> Any:
    is_pretrained = isinstance(model, str) and model in pretrained_names()
    return _open_pretrained(model) if is_pretrained else _open_any(model)


def _open(model: Any, kind: type) -> Any:
    return _checked(model, _opened(model), kind)


def _checked(model: Any, opened: Any, kind: type) -> Any:
    if not isinstance(opened, kind):
        name = getattr(model, "architecture", model)
        raise UsageError(f"{name}: is not of the kind needed here ({_KINDS[kind]}). See `nnzoo list`.")
    return opened


def _open_any(model: Any) -> Any:
    if isinstance(model, tuple(_KINDS)):
        return model
    if (
        isinstance(model, str | os.PathLike)
        and model != RAW
        and (path := locate(model)).suffix.lower() != ".ckpt"
    ):
        with suppress(NotDeployableError):  # PyTorch then takes it, or says what is wrong with it
            return load_deployed(path)

    from nnzoo.zoo.adapters import adapted
    from nnzoo.zoo.loading import load

    return adapted(load(model) if isinstance(model, str | os.PathLike) else model)


_open_pretrained = cache(_open_any)  # nothing changes an opened model
