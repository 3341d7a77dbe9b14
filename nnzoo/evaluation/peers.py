"""A codec as a comparison runs it, whether it is a model, a classical coder or an outside program."""

import bisect
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from nnzoo.bitstream.container import read_header
from nnzoo.data.pixels import as_unit_floats
from nnzoo.evaluation.bit_maps import bit_map, has_bit_map
from nnzoo.evaluation.lambda_sweeps import lmbda_of
from nnzoo.evaluation.results import Origin
from nnzoo.evaluation.versions import version_of_weights
from nnzoo.media.images.depth import to_eight_bits
from nnzoo.models.base import Codec
from nnzoo.support.arrays import as_array, as_tensor
from nnzoo.support.errors import UsageError
from nnzoo.support.notices import warn_once
from nnzoo.tasks.compressing import compress, decompress

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Peer:
    """A codec to compare with, and the settings that make its curve.

    Attributes:
        all_settings: those among which to search for a rate, by rising rate. None tries each of `settings`.
        setting_names: what reports call each of `settings`, if those are only places in a list.
        bit_map: the bits [H, W] that a picture takes at a setting, if the codec can tell.
        clock: the seconds by which `encode` and `decode` are timed.
    """

    settings: Sequence[float]
    encode: Callable[[Tensor, float], bytes]
    decode: Callable[[bytes], Tensor]
    all_settings: Sequence[float] | None = range(101)
    origin: Origin = Origin("coder")  # noqa: RUF009
    setting_names: Sequence[float | str | None] | None = None
    bit_map: Callable[[Tensor, float], Tensor] | None = None
    clock: Callable[[], float] = time.perf_counter

    def encode_within(self, image: Tensor, size: float) -> bytes:
        """At the highest setting that takes at most `size` bytes, or else at the lowest."""
        if self.all_settings is None:
            files = sorted((self.encode(image, each) for each in self.settings), key=len)
            return files[max(bisect.bisect_right(files, size, key=len) - 1, 0)]
        within = bisect.bisect_right(self.all_settings, size, key=lambda each: len(self.encode(image, each)))
        return self.encode(image, self.all_settings[max(within - 1, 0)])

    @classmethod
    def of_sweep(cls, codecs: Sequence[Codec], **options: Any) -> "Peer":
        """Of codecs that have one rate each. A setting is a place among them."""
        by_fingerprint, places = {codec.fingerprint(): codec for codec in codecs}, range(len(codecs))

        def mapped(image: Tensor, place: float) -> Tensor:
            return bit_map(codecs[int(place)], unit_images(image, codecs[int(place)]))

        return cls(
            places,
            lambda image, place: compress(
                codec_input(image, codecs[int(place)]), codecs[int(place)], **options
            ),
            lambda data: decompress(data, by_fingerprint[read_header(data).fingerprint]).pixels,
            places,
            Origin("sweep" if len(codecs) > 1 else "model", version_of_weights(codecs), options.get("tune")),
            [lmbda_of(codec) for codec in codecs],
            mapped if has_bit_map(codecs[0]) else None,
        )

    @classmethod
    def of_codec(cls, codec: Codec, **options: Any) -> "Peer":
        if not codec.curve_qualities:
            return cls.of_sweep([codec], **options)

        def mapped(image: Tensor, quality: float) -> Tensor:
            tune = tune_option(codec, options.get("tune"))
            return bit_map(codec, unit_images(image, codec), quality=quality, **tune)

        return cls(
            codec.curve_qualities,
            lambda image, quality: compress(codec_input(image, codec), codec, quality=quality, **options),
            lambda data: decompress(data, codec).pixels,
            origin=Origin("model", version_of_weights([codec]), options.get("tune")),
            bit_map=mapped if has_bit_map(codec) else None,
        )

    @classmethod
    def of_models(cls, codecs: Sequence[Codec], tune: str | None, preset: str | None = None) -> "Peer":
        """Of one codec, or of a sweep. It takes `tune` and `preset` if it has such options."""
        options = tune_option(codecs[0], tune)
        if preset and "preset" in codecs[0].options:
            options["preset"] = preset
        return cls.of_sweep(codecs, **options) if len(codecs) > 1 else cls.of_codec(codecs[0], **options)


def usual_tune(is_visual: bool) -> str:
    """The tune at which codecs are compared unless one is given: that of the metric which was asked for."""
    return "visual" if is_visual else "psnr"


def tune_option(codec: Codec, tune: str | None) -> dict[str, str]:
    """`tune` as an option of `compress`, if the codec has tunes."""
    return {"tune": tune} if tune and "tune" in codec.options else {}


def eight_bits_for(image: Tensor, codec: Codec | None = None) -> Tensor:
    """`image` in 8 bits, unless `codec` takes more. Its result is still scored against `image`."""
    if image.dtype == torch.uint8 or (codec and codec.sample_range):
        return image
    message = "the pictures have more than 8 bits a sample, and %s takes 8. A codec with bits=16 takes all"
    warn_once(log, "depth", message, codec.architecture if codec else "a model")
    return as_tensor(to_eight_bits(as_array(image)))


def codec_input(image: Tensor, codec: Codec) -> Tensor:
    """`image` as the codec takes it. Raises UsageError if that would drop a band."""
    return eight_bits_for(image if codec.keeps_samples else grey_or_rgb(image, codec.architecture), codec)


def unit_images(image: Tensor, codec: Codec) -> Tensor:
    """[1, C, H, W] from 0 to 1, or each band as an image of its own, as the codec's layers get them."""
    images = codec.to_unit(codec_input(image, codec))[None]
    if codec.channels > 1:
        return images
    return images.transpose(0, 1) if codec.keeps_samples else as_unit_floats(images, 1)


def grey_or_rgb(image: Tensor, name: str) -> Tensor:
    """`image`, or a UsageError that says that the model `name` does not take its bands."""
    if len(image) not in (1, 3):
        raise UsageError(
            f"{name}: takes grey or RGB, and these pictures have {len(image)} bands. Leave it out."
        )
    return image
