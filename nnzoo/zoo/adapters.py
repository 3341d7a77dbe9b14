"""Any PyTorch network behind the interfaces of the runtime, so that a task need not know which it has."""

import logging
from collections.abc import Mapping
from typing import Any

import torch
from numpy.typing import NDArray

from nnzoo.bitstream.picture_check import ON_ACCELERATOR, ON_CPU
from nnzoo.coders.pillow import Jpeg
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.models.base import Codec, Network
from nnzoo.models.base.changes import HOOKED, Change, overridden
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.codec_advisor.network import CodecAdvisor
from nnzoo.runtime.interfaces import ArrayAdvisor, ArrayCodec, ArrayEnhancer, ArrayFileCodec, ArraySampleCodec
from nnzoo.support.arrays import Float32Array, UInt8Array, as_array, as_tensor
from nnzoo.support.errors import UsageError
from nnzoo.support.notices import warn_once

log = logging.getLogger(__name__)

_RANGE_MARGIN = 0.5  # the share of a model's range by which a picture may pass it without a warning


def adapted(
    network: Network,
) -> ArrayCodec | ArrayFileCodec | ArraySampleCodec | ArrayEnhancer | ArrayAdvisor | None:
    """Its deployed form if it has one, or else an adapter. None for a network that no task can use."""
    if not isinstance(network, Network):
        raise UsageError(f"a model is a name, a path or a loaded network, not {type(network).__name__}")
    if deployed := network.deployed():
        return deployed
    if isinstance(network, Codec):
        return _Codec(network)
    if isinstance(network, Enhancer):
        is_own = overridden(network, Enhancer, ["enhance"])
        return (None if is_own else network.as_array_enhancer()) or _Enhancer(network)
    return _Advisor(network) if isinstance(network, CodecAdvisor) else None


def check_tolerance_of(network: Network) -> float | None:
    """As `ArrayCodec.check_tolerance`. No codec calls itself to decode, so a hook on it plays no part."""
    unused = [Change("", HOOKED, is_structural=False)] if isinstance(network, Codec) else []
    if network.changes() in ([], unused):
        return None
    return ON_CPU if network.device.type == "cpu" else ON_ACCELERATOR


class _Codec(ArrayCodec):
    def __init__(self, network: Codec) -> None:
        self._network, self.options = network, network.options
        self.architecture, self.fingerprint = network.label, network.fingerprint()
        self.channels, self.bits = network.channels, network.sample_bits
        self.check_tolerance = check_tolerance_of(network)

    def needs_check(self, options: Mapping[str, Any]) -> bool:
        is_left_out = options.get("post_filter") is False and all(
            change.is_within("post_filter") for change in self._network.changes()
        )
        return super().needs_check(options) and not is_left_out

    def compress(self, pixels: UInt8Array, quality: float | None = None, **options: Any) -> bytes:
        self._warn_of_other_range(pixels)
        return self._network.compress(as_tensor(pixels), quality, **options)

    def decompress(self, payload: bytes, shape: tuple[int, int, int]) -> UInt8Array:
        return as_array(self._network.decompress(payload, shape))

    def _warn_of_other_range(self, samples: NDArray) -> None:
        if scale := self._network.sample_range:
            least, most, margin = samples.min(), samples.max(), _RANGE_MARGIN * (scale.high - scale.low)
            if least < scale.low - margin or most > scale.high + margin:
                message = (
                    "these samples run from %g to %g, and the model's from %g to %g. It may code them poorly"
                )
                warn_once(log, "range", message, least, most, scale.low, scale.high)


class _Enhancer(ArrayEnhancer):
    def __init__(self, network: Enhancer) -> None:
        self._network, coder = network, network.coder
        if isinstance(coder, Jpeg) and coder.bpp is None and not network.reads_tables:
            self.only_jpeg_quality = coder.setting

    def enhance(
        self, pixels: UInt8Array, stated: Quantisation | None = None, strength: float = 1
    ) -> UInt8Array:
        return as_array(self._network.enhance(as_tensor(pixels), stated, strength))


class _Advisor(ArrayAdvisor):
    def __init__(self, network: CodecAdvisor) -> None:
        self._network = network

    @torch.no_grad()
    def curves(self, features: Float32Array, count: int) -> Float32Array:
        return as_array(self._network(as_tensor(features).to(self._network.centre), count).float())

    def strangeness(self, features: Float32Array) -> float:
        return self._network.strangeness(as_tensor(features))
