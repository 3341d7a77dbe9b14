"""Codecs that are trained end to end. A subclass says how to encode and decode, and inherits the rest."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils.flop_counter import FlopCounterMode

from nnzoo.bitstream.fields import Cursor, invalid
from nnzoo.data.blocks import grid_size, pad_to_grid
from nnzoo.data.pixels import as_float_images, as_pixels, to_bytes, to_grey, to_unit
from nnzoo.layers.precision import full_precision
from nnzoo.models.base.latents import EstimatedLatents, Latents, ReadLatents, RoundedLatents, WrittenLatents
from nnzoo.models.base.networks import Codec, Graph, RateDistortion, Shape
from nnzoo.support.errors import UsageError

__all__ = ["Latents", "LearnedCodec"]

_TILE = 1536  # a larger picture is coded in tiles, which bounds the memory


class LearnedCodec(Codec):
    """Give `stride`, `encode` and `decode`. Training, files and ONNX all go through those two methods.

    One set of weights has one rate, which the λ of its training chose. Grey is coded as RGB.
    """

    channels = 3
    curve_qualities = ()
    stride = 16  # the factor by which the smallest latent is smaller. Pictures are padded to a multiple

    def encode(self, images: Tensor) -> dict[str, Tensor]:
        """The latents of [N, channels, H, W] in [0, 1], by name and not yet rounded."""
        raise NotImplementedError

    def decode(self, latents: Latents) -> Tensor:
        """The images, from each latent as `latents.take(name, entropy_model, ...)` gives it."""
        raise NotImplementedError

    def rate_distortion(self, images: Tensor) -> RateDistortion:
        """`x_hat` of the shape of `images` [N, C, H, W], and each latent's `likelihoods`. Differentiable."""
        images = as_float_images(images, (1, self.channels))
        latents = EstimatedLatents(self.encode(self._padded(images)))
        return {"x_hat": self._reconstruction(images, latents), "likelihoods": latents.likelihoods}

    def forward(self, images: Tensor) -> Tensor:
        images = as_float_images(images, (1, self.channels))
        return self._reconstruction(images, RoundedLatents(self.encode(self._padded(images))))

    def compress(self, pixels: Tensor, quality: float | None = None, **options: Any) -> bytes:
        """As `Codec.compress`, at the one rate of these weights."""
        self.check_options(options)
        if quality is not None:
            raise UsageError(
                f"{type(self).__name__} has one rate, which the λ of its training chose. "
                "Leave out the quality, bpp or psnr, or train another with module.lmbda=."
            )
        image, parts = as_pixels(pixels), []
        image = to_grey(image) if self.channels == 1 else image
        with self._coding():
            for rows, columns in _tiles(*image.shape[1:]):
                tile = self._padded(to_unit(image[None, :, rows, columns]).to(self.device))
                latents = WrittenLatents(self.encode(tile))
                self._decode_all(latents, 1, *tile.shape[2:])
                parts.append(latents.data)
        return b"".join(parts)

    def decompress(self, payload: bytes, shape: Shape) -> Tensor:
        cursor, image = Cursor(payload), torch.empty(shape, dtype=torch.uint8)
        with self._coding():
            smallest = self.encode(
                torch.zeros(1, self.channels, self.stride, self.stride, device=self.device)
            )
            for rows, columns in _tiles(*shape[1:]):
                height, width = image[0, rows, columns].shape
                down, across = grid_size(height, width, self.stride)
                shapes = {
                    name: (*each.shape[:2], each.shape[2] * down, each.shape[3] * across)
                    for name, each in smallest.items()
                }
                tile = self._decode_all(ReadLatents(cursor, shapes), 1, height, width)[0]
                tile = tile.mean(0, keepdim=True) if shape[0] == 1 else tile
                image[:, rows, columns] = to_bytes(tile.float().nan_to_num()).cpu()
        if cursor.rest():
            raise invalid("bytes follow its last latent")
        return image

    def macs_per_pixel(self) -> float:
        """Counted by PyTorch, for one colour pixel through `encode` and `decode`."""
        side = 4 * self.stride
        with self._coding(), FlopCounterMode(display=False) as counter:
            self(torch.zeros(1, self.channels, side, side, device=self.device))
        return counter.get_total_flops() / 2 / side**2

    def matrices(self) -> list[Tensor]:
        kinds = nn.Conv2d, nn.ConvTranspose2d, nn.Linear
        return [layer.weight for layer in self.modules() if isinstance(layer, kinds)]

    def graphs(self) -> dict[str, Graph]:
        """The round trip, with rounding. Entropy coding is not a graph."""
        return {"": Graph(self.forward, self.example_images, rounds=True)}

    def _padded(self, images: Tensor) -> Tensor:
        return pad_to_grid(images, self.stride).expand(-1, self.channels, -1, -1)

    def _reconstruction(self, images: Tensor, latents: Latents) -> Tensor:
        count, channels, height, width = images.shape
        decoded = self._decode_all(latents, count, height, width)
        return decoded.mean(1, keepdim=True) if channels < self.channels else decoded

    def _decode_all(self, latents: Latents, count: int, height: int, width: int) -> Tensor:
        """[count, channels, height, width], without the padding."""
        decoded = self.decode(latents)
        shape = count, self.channels, *(side * self.stride for side in grid_size(height, width, self.stride))
        latents.check_all_taken()
        if not torch.compiler.is_exporting() and decoded.shape != shape:
            raise UsageError(
                f"{type(self).__name__}.decode gives {list(decoded.shape)} for images of {list(shape)}. "
                f"Check its layers' padding, and that stride = {self.stride} covers all its downsampling."
            )
        return decoded[..., :height, :width]

    @contextmanager
    def _coding(self) -> Iterator[None]:
        modes = {layer: layer.training for layer in self.modules()}
        self.eval()
        try:
            with torch.no_grad(), full_precision(self.device):
                yield
        finally:
            for layer, mode in modes.items():
                layer.training = mode


def _tiles(height: int, width: int) -> Iterator[tuple[slice, slice]]:
    for top, left in product(range(0, height, _TILE), range(0, width, _TILE)):
        yield slice(top, top + _TILE), slice(left, left + _TILE)
