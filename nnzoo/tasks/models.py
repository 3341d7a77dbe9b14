"""The one place that chooses how a task's model runs: in the runtime if it can, and otherwise in PyTorch."""

import importlib
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from nnzoo.runtime.interfaces import (
    ArrayAdvisor,
    ArrayCodec,
    ArrayEnhancer,
    ArrayFileCodec,
    ArraySampleCodec,
    ArrayVideoCodec,
)
from nnzoo.runtime.models import deploy
from nnzoo.runtime.webp_lossless.codec import LOSSLESS
from nnzoo.runtime.webp_lossless.samples import WebpSampleCodec
from nnzoo.runtime.weights import NotDeployableError, read_exported
from nnzoo.support.arrays import as_tensor
from nnzoo.support.errors import UsageError
from nnzoo.support.files import PathLike
from nnzoo.support.light_install import needing_whole_install
from nnzoo.zoo.catalogue import RAW, codec_of_stream, locate, pretrained_names

if TYPE_CHECKING:
    from nnzoo.models.base import Network
else:
    Network = Any  # so that naming the type does not import torch

C = TypeVar("C", ArrayCodec, ArrayFileCodec, ArraySampleCodec, ArrayVideoCodec)

_KINDS: dict[type, str] = {
    ArrayCodec: "Codec",
    ArrayFileCodec: "TinyJpeg",
    ArraySampleCodec: "TinyLossless",
    ArrayEnhancer: "Enhancer",
    ArrayAdvisor: "CodecAdvisor",
    ArrayVideoCodec: "TinyVideo",
}


class ModelHandle:
    """A model as it was `given`. It is read at its first use, and only once however it is used.

    Each property raises NnzooError for a model that cannot be found or read.
    """

    def __init__(self, given: Any) -> None:
        self.given = given

    @cached_property
    def opened(self) -> Any:
        """The model behind one of the contracts of `runtime.interfaces`; None if no task can use it."""
        if isinstance(self.given, tuple(_KINDS)):
            return self.given
        if isinstance(self.given, str) and self.given == LOSSLESS and not Path(LOSSLESS).exists():
            return WebpSampleCodec()
        if self._exported:
            description, arrays = self._exported
            with suppress(NotDeployableError):  # PyTorch then takes it, or says what is wrong with it
                return deploy(description.get("architecture"), description.get("config"), arrays)
        network = self.network
        from nnzoo.zoo.adapters import adapted

        return adapted(network)

    @cached_property
    def network(self) -> Network:
        """The model in PyTorch."""
        if not isinstance(self.given, str | os.PathLike):
            return self.given
        is_unreadable = self._exported is None and str(self.given).lower().endswith(".safetensors")
        doubt = ", unless its file is damaged," if is_unreadable else ""
        with needing_whole_install(f"the model {self.given}{doubt}"):
            from nnzoo.models.base.stored import rebuild
            from nnzoo.zoo.loading import load

        if self._exported is None:
            return load(self.given)
        description, arrays = self._exported
        return rebuild(
            description, {name: as_tensor(each) for name, each in arrays.items()}, locate(self.given)
        )

    @cached_property
    def image_codec(self) -> ArrayCodec:
        """A post-filter is one together with its coder. Raises UsageError for a model of another kind."""
        if not isinstance(self.opened, ArrayEnhancer) or self.opened is self.given:
            return self.as_kind(ArrayCodec)
        network = self.network
        from nnzoo.zoo.filtered_coder import FilteredCoder

        return FilteredCoder(network)  # type: ignore[arg-type]

    @property
    def is_video_codec(self) -> bool:
        """Whether it codes clips by itself, as `tiny_video` does."""
        return isinstance(self.opened, ArrayVideoCodec)

    @property
    def is_jpeg_codec(self) -> bool:
        """Whether it codes a JPEG file's very bytes, as `tiny_jpeg` does."""
        return isinstance(self.opened, ArrayFileCodec)

    @property
    def is_sample_codec(self) -> bool:
        """Whether it codes integers exactly or within a bound, as `tiny_lossless` does."""
        return isinstance(self.opened, ArraySampleCodec)

    @property
    def codes_pixels(self) -> bool:
        """Whether `image_codec` is the one to ask for. That still refuses a model that is no codec at all."""
        return not (self.is_video_codec or self.is_jpeg_codec or self.is_sample_codec)

    def with_search(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """These options of `image_codec`, with a tiny codec's search in place of the preset slow."""
        if options.get("preset") != "slow":
            return dict(options)
        with needing_whole_install("the preset slow"):
            importlib.import_module("torch")
        new_search = getattr(self.network, "target_search", None)
        return {**options, "preset": new_search()} if new_search else dict(options)

    def as_kind(self, contract: type) -> Any:
        """`opened`. Raises UsageError unless it has this contract."""
        if not isinstance(self.opened, contract):
            name = getattr(self.given, "architecture", self.given)
            raise UsageError(
                f"{name}: is not of the kind needed here ({_KINDS[contract]}). See `nnzoo list`."
            )
        return self.opened

    @cached_property
    def _exported(self) -> tuple[Any, Any] | None:
        """The description and the arrays, if it is a .safetensors file that numpy can read."""
        if not isinstance(self.given, str | os.PathLike) or self.given == RAW:
            return None
        path = locate(self.given)
        with suppress(NotDeployableError):
            return None if path.suffix.lower() == ".ckpt" else read_exported(path)
        return None


ModelLike: TypeAlias = (
    PathLike
    | Network
    | ModelHandle
    | ArrayCodec
    | ArrayFileCodec
    | ArraySampleCodec
    | ArrayEnhancer
    | ArrayAdvisor
    | ArrayVideoCodec
)


def handle_of(model: ModelLike) -> ModelHandle:
    """A pretrained model has one handle for the whole process, because no task changes a model."""
    if isinstance(model, ModelHandle):
        return model
    return (
        _pretrained(model) if isinstance(model, str) and model in pretrained_names() else ModelHandle(model)
    )


def open_codec(model: ModelLike) -> ArrayCodec:
    """A post-filter opens with its coder.

    Raises UsageError for a model of another kind, and NnzooError for a file that cannot be read.
    """
    return handle_of(model).image_codec


def open_jpeg_codec(model: ModelLike) -> ArrayFileCodec:
    """As `open_codec`."""
    return handle_of(model).as_kind(ArrayFileCodec)


def open_sample_codec(model: ModelLike) -> ArraySampleCodec:
    """As `open_codec`."""
    return handle_of(model).as_kind(ArraySampleCodec)


def open_enhancer(model: ModelLike) -> ArrayEnhancer:
    """As `open_codec`."""
    return handle_of(model).as_kind(ArrayEnhancer)


def open_advisor(model: ModelLike) -> ArrayAdvisor:
    """As `open_codec`."""
    return handle_of(model).as_kind(ArrayAdvisor)


def open_video_codec(model: ModelLike) -> ArrayVideoCodec:
    """As `open_codec`."""
    return handle_of(model).as_kind(ArrayVideoCodec)


def open_for_stream(fingerprint: bytes, model: ModelLike | None, open_kind: Callable[[ModelLike], C]) -> C:
    """`open_kind` of the model that wrote a stream. Raises StreamError if `model` has other weights."""
    handle = None if model is None else handle_of(model)

    def identified(name: ModelLike) -> tuple[C, bytes]:
        codec = open_kind(handle or name)
        return codec, codec.fingerprint

    return codec_of_stream(fingerprint, handle.given if handle else None, identified)


_pretrained = cache(ModelHandle)
