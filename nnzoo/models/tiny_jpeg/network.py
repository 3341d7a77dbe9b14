"""The JPEG coder as it trains: a context model for the first plane, and one for the others."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.layers.precision import full_precision
from nnzoo.models.base import NETWORKS, Graph, Network
from nnzoo.models.base.changes import refuse_all_changes
from nnzoo.models.base.deploying import deploy_or_refuse
from nnzoo.models.base.probes import probe_picture
from nnzoo.models.tiny_jpeg.context_model import ContextModel
from nnzoo.models.tiny_jpeg.samples import blocks_of
from nnzoo.models.tiny_jpeg.variations import saved
from nnzoo.runtime.kernels.integer_layers import FIXED_ONE
from nnzoo.runtime.tiny_jpeg.builders import check_config
from nnzoo.runtime.tiny_jpeg.codec import TinyJpegCodec
from nnzoo.runtime.tiny_jpeg.features import Feature, Value
from nnzoo.runtime.tiny_jpeg.images import Coefficients, take_apart
from nnzoo.runtime.tiny_jpeg.markers import AREA, BLOCK
from nnzoo.support.errors import UsageError

_BLOCKS_AT_ONCE = 4096
_PROBE_QUALITY = 50
_MOST_DISAGREEMENT = 0.03  # as a share of the bits. Rounding makes a tenth of that


@NETWORKS.register("tiny_jpeg")
class TinyJpeg(Network):
    """One set of weights for every quality, table and subsampling. docs/tiny_jpeg.md has the design.

    Code with it through `nnzoo.compress("photo.jpg", network)`. The sizes are multiples of 32.

    Args:
        width, hidden: for the first plane, the channels of a block's state, and the units that read it.
        chroma_width, chroma_hidden: the same for the other planes.
    """

    channels = 3
    _has_deployed_form = True

    def __init__(
        self, width: int = 96, hidden: int = 32, chroma_width: int = 64, chroma_hidden: int = 32
    ) -> None:
        sizes = {
            "width": width,
            "hidden": hidden,
            "chroma_width": chroma_width,
            "chroma_hidden": chroma_hidden,
        }
        check_config(**sizes)
        super().__init__(**sizes)
        self.luma = ContextModel(width, hidden, is_guided=False)
        self.chroma = ContextModel(chroma_width, chroma_hidden, is_guided=True)

    def forward(self, blocks: Tensor) -> Tensor:
        """The bits [N] of blocks of one kind of plane. A row joins the first four arguments of `bits_of`."""
        for features, values in _COLUMNS.values():
            if blocks.shape[1:] == (features + values + 2 * AREA,):
                return self.bits_of(*blocks.split([features, values, AREA, AREA], 1))
        raise UsageError(
            f"the input is rows of blocks, not {list(blocks.shape)}. For a file, call nnzoo.compress."
        )

    def bits_of(
        self,
        features: Tensor,
        values: Tensor,
        targets: Tensor,
        steps: Tensor,
        counts: Sequence[int] | None = None,
    ) -> Tensor:
        """As `ContextModel.forward`, from the integers of `samples.Blocks`. Their widths tell the plane."""
        model = self.chroma if features.shape[1] == Feature.END else self.luma
        like = self.luma.surprise
        return model(features.to(like) / FIXED_ONE, values.to(like), targets.to(like), steps.to(like), counts)

    def estimate_bits(self, found: Coefficients) -> float:
        """As training counts them: ideal code lengths, with no adaptation to the file."""
        return float(self.bit_map(found).sum())

    @torch.no_grad()
    def bit_map(self, found: Coefficients) -> Tensor:
        """The estimate [rows, columns] on the CPU, for each 8×8 pixels of the picture in whole MCUs.

        A block of a subsampled plane shares its bits evenly among the places that it covers.
        """
        with full_precision(self.device):
            parts = [
                self.bits_of(*part).float().cpu()
                for blocks in blocks_of(found)
                for part in zip(*(each.split(_BLOCKS_AT_ONCE) for each in blocks[:4]), strict=True)
            ]
        frame = found.frame
        grids = [frame.grid(index) for index in range(len(frame.components))]
        size = [count * side // BLOCK for count, side in zip(frame.mcus(), frame.mcu_size(), strict=True)]
        total = torch.zeros(size)
        for bits, grid in zip(torch.cat(parts).split(list(map(math.prod, grids))), grids, strict=True):
            total += F.interpolate(bits.view(1, 1, *grid), size, mode="area")[0, 0] * (
                len(bits) / total.numel()
            )
        return total

    def codec(self) -> TinyJpegCodec:
        """The coder in integers, with these weights. It runs on the CPU.

        Raises:
            UsageError: a layer was replaced or hooked, or the weights are not finite.
        """
        refuse_all_changes(self, "tiny_jpeg", TinyJpeg, ("forward", "bits_of"))
        return deploy_or_refuse(self, "tiny_jpeg")

    def deployed(self) -> TinyJpegCodec:
        """As `codec`. There is no other way to code with it."""
        return self.codec()

    def disagreeing_part(self) -> str | None:
        # The range coder caps the cost of a surprise, and the estimate does not. So the probe is faint,
        # and weights that even it surprises cannot be judged.
        file = saved(probe_picture() // 4 + 96, _PROBE_QUALITY)
        found = take_apart(file).coefficients
        real, estimate = 8 * len(self.codec().unadapted_code(found)), self.estimate_bits(found)
        if real > 8 * len(file):
            return None
        return "luma or chroma" if abs(real - estimate) > _MOST_DISAGREEMENT * estimate + 64 else None

    def macs_per_pixel(self) -> float:
        """For a colour pixel at 4:2:0, if every block took part in every round. Most take fewer."""
        return (self.luma.macs_per_block() + self.chroma.macs_per_block() / 2) / AREA

    def matrices(self) -> list[Tensor]:
        return self.luma.matrices() + self.chroma.matrices()

    def graphs(self) -> dict[str, Graph]:
        """Each plane's code lengths, in floating point. The parser and the range coder are not graphs."""

        def graph(plane: int) -> Graph:
            def example(rows: int, _: int) -> Tensor:
                blocks = blocks_of(take_apart(saved(probe_picture(), 75)).coefficients)[plane]
                return torch.cat(blocks[:4], 1).float()[torch.arange(rows) % len(blocks.weights)]

            return Graph(self.forward, example, "blocks", "bits", free_axes=(0,), unit=100)

        return {"": graph(0), "chroma": graph(1)}


_COLUMNS = {"luma": (Feature.GUIDE_SIZES, Value.GUIDES - AREA), "chroma": (Feature.END, Value.END - AREA)}
