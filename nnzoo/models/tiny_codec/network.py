"""The codec as a whole: tiles, the payload, and the order of its parts."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any, TypeVar

import torch
from torch import Tensor

from nnzoo.bitstream import rans
from nnzoo.bitstream.fields import Cursor, invalid, varints
from nnzoo.errors import UsageError, check_range
from nnzoo.media.blocks import grid_size, pad_to_grid
from nnzoo.media.pixels import as_float_images, as_pixels
from nnzoo.models.base import NETWORKS, Codec, Graph, Shape
from nnzoo.models.tiny_codec import bands, dc
from nnzoo.models.tiny_codec.context import ContextModel
from nnzoo.models.tiny_codec.integer_context import IntegerContext
from nnzoo.models.tiny_codec.post_filter import PostFilter
from nnzoo.models.tiny_codec.symbols import BIT_PRICE, Quantiser, Reader, first_counts
from nnzoo.models.tiny_codec.transform import BLOCK, Filters, LappedTransform, to_planes, to_rgb
from nnzoo.precision import full_precision

LEVELS = 800  # eight to a unit of quality
TILE = 64  # blocks along the side of a tile, which is coded without the context of any other
PATCH = 48  # and of a patch, which is transformed and filtered at once; that changes no pixel

Number = TypeVar("Number", float, Tensor)
Context = ContextModel | IntegerContext
Window = tuple[slice, slice]


def step_of(level: Number) -> Number:
    """The trellis's step, in grey levels: 128 at level 0, and 1 at the last."""
    return 2.0 ** (7 - 7 * level / LEVELS)


@NETWORKS.register("tiny_codec")
class TinyCodec(Codec):
    """One set of weights for every quality, in grey and in colour. docs/tiny_codec.md has the design."""

    channels = 3
    options = ("post_filter",)
    curve_qualities = (20, 30, 40, 50, 60, 70, 80)
    counts: Tensor

    def __init__(
        self,
        context_width: int = 96,
        context_hidden: int = 112,
        context_shared: int = 32,
        filter_width: int = 64,
        filter_hidden: int = 64,
        filter_layers: int = 5,
        rate_weight: float = BIT_PRICE,
    ) -> None:
        sizes = {
            "context_width": context_width,
            "context_hidden": context_hidden,
            "context_shared": context_shared,
            "filter_width": filter_width,
            "filter_hidden": filter_hidden,
            "filter_layers": filter_layers,
        }
        for name, size in sizes.items():
            check_range(name, size, 1, context_width if name == "context_shared" else 1024, whole=True)
        super().__init__(**sizes)
        self.rate_weight = rate_weight
        self.transform = LappedTransform()
        self.context = ContextModel(context_width, context_hidden, context_shared)
        self.post_filter = PostFilter(filter_width, filter_hidden, filter_layers)
        self.register_buffer("counts", first_counts())
        self._exact: dict[bytes, IntegerContext] = {}

    @property
    def rate_weight(self) -> float:
        """λ: what the encoder, and so training, pays for a bit, in squared steps of error."""
        return self.config.get("rate_weight", BIT_PRICE)

    @rate_weight.setter
    def rate_weight(self, weight: float) -> None:
        check_range("rate_weight", weight, 0, 100)
        if weight != self.rate_weight:
            self.config["rate_weight"] = weight

    def starts(self) -> rans.Integers:
        return rans.cumulative(self.counts.clamp(0, 2**36).cpu().numpy())

    def count(self, seen: Tensor) -> None:
        """Add to the tables. One that has seen enough forgets half, so it follows the network."""
        self.counts += seen.to(self.counts)
        is_full = (self.counts[:, 1:].sum(1) > 2**16) | (self.counts[:, 0] > 2**25)
        self.counts >>= is_full[:, None].long()

    @staticmethod
    def follow(context: Context, side: Quantiser | Reader, levels: Tensor) -> Tensor:
        """The decoded coefficients, in steps, as `side` chooses or reads them."""
        decoded = context(side.means, (LEVELS // 2 - levels).div(4, rounding_mode="floor"), side)
        return bands.join([side.means * dc.STEP, *decoded])

    def compress(
        self, pixels: Tensor, quality: float | None = None, post_filter: bool = True, **options: Any
    ) -> bytes:
        """Without `post_filter`, the stream tells its decoder to leave out the costliest part."""
        self.check_options(options)
        if not isinstance(post_filter, bool):
            raise UsageError(f"post_filter is true or false, not {post_filter!r}")
        level, starts = _level_of(quality), self.starts()
        with torch.no_grad(), full_precision(self.device):
            quantisers = self._quantise(pixels, level, self._in_integers())
            tiles = [rans.encode(*each.symbols(), starts) for each in quantisers]
        mode = level if post_filter else level + LEVELS + 1
        return varints(mode) + b"".join(varints(len(tile)) + tile for tile in tiles)

    @torch.no_grad()
    def estimate_bits(self, pixels: Tensor, quality: float | None = None) -> float:
        """The rate as training sees it: from the context model in floats, and the tables' ideal lengths."""
        counts = sum(each.counts() for each in self._quantise(pixels, _level_of(quality), self.context))
        return float((counts * rans.token_bits(self.starts())).sum())

    def decompress(self, payload: bytes, shape: Shape) -> Tensor:
        planes, height, width = shape
        cursor, grid, starts = Cursor(payload), grid_size(height, width, BLOCK), self.starts()
        is_unfiltered, level = divmod(cursor.varint("the quality", 0, 2 * LEVELS + 1), LEVELS + 1)
        tiles = [(window, cursor.take(cursor.varint("a tile's length"))) for window in _windows(*grid, TILE)]
        if cursor.rest():
            raise invalid("bytes follow its last tile")
        coefficients, context = torch.empty(*grid, planes, BLOCK, BLOCK), self._in_integers()
        for window, data in tiles:
            reader = Reader(data, starts, planes, *coefficients[window].shape[:2])
            coefficients[window] = self.follow(context, reader, torch.tensor([level]))[0, :, :, :planes]
            reader.decoder.check(is_done=True)
        with full_precision(self.device):
            pixels = self._render(coefficients, step_of(float(level)), not is_unfiltered)
        return pixels[:, :height, :width].contiguous()

    def forward(self, images: Tensor, step: Tensor | None = None) -> Tensor:
        """[N, 1 or 3, H, W] in [0, 1], with plain rounding where `compress` searches the trellis."""
        images = as_float_images(images)
        step = images.new_tensor(_DEFAULT_STEP) if step is None else torch.as_tensor(step).to(images)
        return self._round_trip(self.transform(), images, step)

    def macs_per_pixel(self) -> float:
        """For a colour pixel. The encoder runs the context model too, but not the post-filter."""
        return 2 * self.decoder_macs_per_pixel() - self.post_filter.macs_per_pixel()

    def decoder_macs_per_pixel(self) -> float:
        transform = 3 * (4 * BLOCK + 3)
        return transform + self.context.macs_per_block() / BLOCK**2 + self.post_filter.macs_per_pixel()

    def matrices(self) -> list[Tensor]:
        return self.context.matrices() + self.post_filter.matrices()

    @torch.no_grad()
    def basis_functions(self) -> Tensor:
        """The 64 of lowest frequency, each 32×32."""
        impulses = torch.zeros(64, 3, 3, 1, BLOCK, BLOCK, device=self.device)
        impulses[:, 1, 1, 0, :8, :8] = torch.eye(64).view(64, 8, 8)
        return self.transform().synthesise(impulses)[:, 0, 8:40, 8:40]

    @torch.no_grad()
    def graphs(self) -> dict[str, Graph]:
        """The transforms and the post-filter. The trellis and the entropy coder are not graphs."""
        filters, step = self.transform(), {"step": torch.tensor(_DEFAULT_STEP)}
        encode = partial(_encode, filters)
        return {
            "": Graph(partial(self._round_trip, filters), _example, fixed_inputs=step),
            "encoder": Graph(encode, _example, output_name="coefficients"),
            "decoder": Graph(
                partial(self._decode, filters),
                lambda height, width: encode(_example(height, width)),
                "coefficients",
                free_axes=(0, 1, 2),
                fixed_inputs=step,
            ),
        }

    def _quantise(self, pixels: Tensor, level: int, context: Context) -> Iterator[Quantiser]:
        pixels = as_pixels(pixels)
        padded, filters, starts = pad_to_grid(pixels, BLOCK), self.transform(), self.starts()
        for window in _windows(*grid_size(pixels.shape[1], pixels.shape[2], BLOCK), TILE):
            seen, inner = _widened(window, 1)
            rgb = padded[None, :, *_in_pixels(seen)].to(self.device, torch.float32).expand(-1, 3, -1, -1)
            coefficients = filters.analyse(to_planes(rgb))[:, *inner] / step_of(float(level))
            coefficients = coefficients if context is self.context else coefficients.cpu()
            quantiser = Quantiser(coefficients, starts, len(pixels), self.rate_weight)
            self.follow(context, quantiser, quantiser.means.new_tensor([level]))
            yield quantiser

    @torch.no_grad()
    def _render(self, coefficients: Tensor, step: float, is_filtered: bool) -> Tensor:
        rows, columns, planes = coefficients.shape[:3]
        result = torch.empty(planes, rows * BLOCK, columns * BLOCK, dtype=torch.uint8)
        filters = self.transform()
        margin = -(-(self.post_filter.reach * is_filtered + BLOCK // 2) // BLOCK)
        for window in _windows(rows, columns, PATCH):
            seen, inner = _widened(window, margin)
            part = coefficients[seen][None].to(self.device) * step
            rgb = self._restore(filters, part, part.new_tensor(step) if is_filtered else None)
            result[:, *_in_pixels(window)] = rgb[0, :, *_in_pixels(inner)].round_().clamp_(0, 255)
        return result

    def _restore(self, filters: Filters, coefficients: Tensor, step: Tensor | None) -> Tensor:
        """Coefficients of 1 or 3 planes -> as many channels, in grey levels. With no `step`, unfiltered."""
        planes = filters.synthesise(coefficients)
        is_grey = planes.shape[1] == 1
        if step is not None:
            padded = torch.nn.functional.pad(planes, (0, 0, 0, 0, 0, 2)) if is_grey else planes
            planes = self.post_filter(padded, step[None])
        return planes[:, :1] / 3**0.5 + 128 if is_grey else to_rgb(planes)

    def _decode(self, filters: Filters, coefficients: Tensor, step: Tensor) -> Tensor:
        return self._restore(filters, coefficients, step) / 255

    def _round_trip(self, filters: Filters, images: Tensor, step: Tensor) -> Tensor:
        rounded = (_encode(filters, images) / (2 * step)).round() * (2 * step)
        return self._decode(filters, rounded, step)[..., : images.shape[2], : images.shape[3]]

    def _in_integers(self) -> IntegerContext:
        key = self.fingerprint()
        if key not in self._exact:
            self._exact = {key: IntegerContext(self.context)}
        return self._exact[key]


_DEFAULT_STEP = step_of(LEVELS / 2)


def _level_of(quality: float | None) -> int:
    if quality is None:
        return LEVELS // 2
    check_range("quality", quality, 0, 100)
    return round(quality * LEVELS / 100)


def _encode(filters: Filters, images: Tensor) -> Tensor:
    planes = to_planes(255 * pad_to_grid(images, BLOCK).expand(-1, 3, -1, -1))
    return filters.analyse(planes[:, : images.shape[1]])


def _example(height: int, width: int) -> Tensor:
    """So faint that no coefficient is near a threshold, where two runtimes might round apart."""
    return 0.502 + 0.02 * (torch.rand(2, 3, height, width, generator=torch.Generator().manual_seed(0)) - 0.5)


def _windows(rows: int, columns: int, side: int) -> Iterator[Window]:
    for top, left in itertools.product(range(0, rows, side), range(0, columns, side)):
        yield slice(top, top + side), slice(left, left + side)


def _widened(window: Window, margin: int) -> tuple[Window, Window]:
    """The window with a margin where the picture has one, and the place of the window in that."""
    wide = [slice(max(0, side.start - margin), side.stop + margin) for side in window]
    inner = [
        slice(side.start - out.start, side.stop - out.start) for side, out in zip(window, wide, strict=True)
    ]
    return (wide[0], wide[1]), (inner[0], inner[1])


def _in_pixels(window: Window) -> Window:
    down, across = (slice(side.start * BLOCK, side.stop * BLOCK) for side in window)
    return down, across
