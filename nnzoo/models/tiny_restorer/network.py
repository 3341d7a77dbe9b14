"""A judge of the whole picture, a stage at half size for the context, and a stage at full size."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.coders.pillow import Jpeg
from nnzoo.data.blocks import pad_to_grid
from nnzoo.data.pixels import as_float_images, centred_planes, planes_to_rgb, to_unit
from nnzoo.layers.precision import full_precision
from nnzoo.media.images.jpeg import Quantisation
from nnzoo.models.base import NETWORKS
from nnzoo.models.base.changes import overridden, refuse_what_never_runs
from nnzoo.models.base.enhancer import Enhancer
from nnzoo.models.base.probes import differs, probe_picture
from nnzoo.models.tiny_restorer.judge import Judge, blocks_of
from nnzoo.models.tiny_restorer.profiles import Profiles, profiles_of
from nnzoo.models.tiny_restorer.stage import Stage
from nnzoo.runtime.layers.gated import CELL
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer, reach_of
from nnzoo.runtime.tiny_restorer.constants import GRID
from nnzoo.runtime.tiny_restorer.judgement import Examination, Judgement, repair_share, unit_of
from nnzoo.runtime.tiny_restorer.pictures import Repairable, StillPicture
from nnzoo.support.arrays import Float32Array, UInt8Array, as_array, as_tensor
from nnzoo.support.errors import UsageError, check_sizes

_USUAL_CODER = {"name": "webp", "quality": 30}
_PROBE_QUALITY = 20
_EXAMPLE_QUALITIES = (8, 20)
_REPAIRING = ("enhance", "examine", "changes_of")  # they may use any layer
_NEVER_CALLED = ("forward", "correction", "damage_of")


@NETWORKS.register("tiny_restorer")
class TinyRestorer(Enhancer):
    """Repairs any damage, which it judges from the pixels. It leaves a picture that looks clean as it is.

    Args:
        width, hidden, layers: the sizes of the gated layers at full size.
        coarse_width, coarse_layers: those at half size.
        judge_width: of the judge's description of a block.
        coder: the one that it is paired with where a codec is needed, as in `compress`.
    """

    channels = 3
    _has_deployed_form = True

    def __init__(
        self,
        width: int = 96,
        hidden: int = 96,
        layers: int = 7,
        coarse_width: int = 96,
        coarse_layers: int = 7,
        judge_width: int = 64,
        coder: Mapping[str, Any] | None = None,
    ) -> None:
        sizes = {
            "width": width,
            "hidden": hidden,
            "layers": layers,
            "coarse_width": coarse_width,
            "coarse_layers": coarse_layers,
            "judge_width": judge_width,
        }
        check_sizes(**sizes)
        super().__init__(coder or _USUAL_CODER, **sizes)
        self.judge = Judge(judge_width)
        self.coarse = Stage(2, coarse_width, coarse_width, coarse_layers, 4 * width)
        self.fine = Stage(1, width, hidden, layers, 3 * CELL**2)
        self.coarse.head.weight.data *= 0.3
        self.fine.head.weight.data *= 0
        self.reach = reach_of(layers, coarse_layers)

    def examine(self, planes: Tensor) -> tuple[Judgement, Profiles]:
        """Of whole pictures: Y, Cb and Cr [N, 3, H, W] in grey levels, whose sides are multiples of 16."""
        profiles = profiles_of(planes)
        return self.judge(blocks_of(planes), profiles.periods), profiles

    def changes_of(self, planes: Tensor, rows: Tensor, columns: Tensor, judgement: Judgement) -> Tensor:
        """What to add to a part of such `planes`, given that part of the profiles, and the judgement."""
        # With a gradient, the judged error would drift to wherever it scales the first, poor repairs best.
        unit = unit_of(judgement.log_error.detach())[:, None, None, None]
        planes = planes / unit
        context = _split_cells(self.coarse(F.avg_pool2d(planes, 2), rows, columns, judgement.condition))
        cells = self.fine(planes, rows, columns, judgement.condition, context)
        return F.pixel_shuffle(cells.permute(0, 3, 1, 2), CELL) * unit

    def forward(self, images: Tensor) -> Tensor:
        """[N, 1 or 3, H, W] in [0, 1]. Each picture is judged by itself."""
        images = as_float_images(images)
        with full_precision(images.device):
            planes = centred_planes(pad_to_grid(255 * images.expand(-1, 3, -1, -1), GRID))
            judgement, profiles = self.examine(planes)
        changes = self.changes_of(planes, profiles.rows, profiles.columns, judgement)
        changes = changes[:, :1] if images.shape[1] == 1 else planes_to_rgb(changes)
        pixels = torch.full_like(judgement.damaged, planes.shape[2] * planes.shape[3])
        shares = repair_share(judgement, pixels)[:, None, None, None] / 255
        return (images + shares * changes[..., : images.shape[2], : images.shape[3]]).clamp(0, 1)

    def example_images(self, height: int, width: int) -> Tensor:
        """Coarse JPEGs. It leaves noise as it is, so a check of its graph on that would compare nothing."""
        more = [(0, 0), (0, height), (0, width)]
        picture = torch.tensor(np.pad(probe_picture(), more, "reflect")[:, :height, :width])
        return to_unit(torch.stack([Jpeg(quality)(picture) for quality in _EXAMPLE_QUALITIES]))

    def as_array_enhancer(self) -> BlindEnhancer:
        if deployed := self.deployed():
            return deployed
        if not overridden(self, TinyRestorer, _REPAIRING):
            refuse_what_never_runs(self, ("judge", "coarse", "fine", "coder"), "enhance a picture")
            for name in _NEVER_CALLED:
                if overridden(self, TinyRestorer, [name]):
                    raise UsageError(
                        f"{type(self).__name__}.{name} is never called to enhance a picture, so it would "
                        "change nothing.\nOverride changes_of, which training calls too."
                    )
        return _InPyTorch(self)

    @torch.no_grad()
    def disagreeing_part(self) -> str | None:
        if not (deployed := self.deployed()):
            return None
        picture, own = (
            StillPicture(as_array(Jpeg(_PROBE_QUALITY)(torch.tensor(probe_picture())))),
            _InPyTorch(self),
        )
        ours, theirs = own.examine(picture), deployed.examine(picture)
        if differs(ours.columns, theirs.columns, by=0.01):
            return "profiles"
        if differs(ours.judgement.condition, theirs.judgement.condition, by=0.01, share=0.01):
            return "judge"
        planes = picture.planes(_whole(picture))
        return (
            "stages" if differs(own.changes(planes, ours), deployed.changes(planes, ours), by=0.05) else None
        )

    def macs_per_pixel(self) -> float:
        """For a pixel in colour. A grey one costs the same."""
        return self.judge.macs_per_pixel() + self.coarse.macs_per_pixel() + self.fine.macs_per_pixel()

    def matrices(self) -> list[Tensor]:
        return self.judge.matrices() + self.coarse.matrices() + self.fine.matrices()

    @torch.no_grad()
    def basis_functions(self) -> Tensor:
        """The first filters of the luma at full size, as pictures of 12×12 pixels."""
        return F.pixel_shuffle(self.fine.from_pixels.weight, CELL)[:, 0]

    def _enhance_array(
        self, pixels: UInt8Array, stated: Quantisation | None, strength: float, tile: int
    ) -> UInt8Array:
        return self.as_array_enhancer().enhance(pixels, stated, strength, tile)


class _InPyTorch(BlindEnhancer):
    """For a network that has been changed, or that is on an accelerator."""

    def __init__(self, network: TinyRestorer) -> None:
        self._network, self.reach = network, network.reach

    @torch.no_grad()
    def examine(self, picture: Repairable) -> Examination:
        with self._network._evaluating():
            judgement, profiles = self._network.examine(self._batch(picture.planes(_whole(picture))))
        return Examination(
            Judgement(*map(_first, judgement)), _first(profiles.rows), _first(profiles.columns)
        )

    @torch.no_grad()
    def changes(self, planes: Float32Array, found: Examination) -> Float32Array:
        judgement = Judgement(*map(self._batch, found.judgement))
        rows, columns = self._batch(found.rows), self._batch(found.columns)
        with self._network._evaluating():
            return _first(self._network.changes_of(self._batch(planes), rows, columns, judgement))

    def _batch(self, values: Any) -> Tensor:
        return as_tensor(values[None]).to(self._network.fine.places)


def _first(batch: Tensor) -> Float32Array:
    return as_array(batch.float())[0]


def _whole(picture: Repairable) -> tuple[slice, slice]:
    return slice(0, picture.size[0]), slice(0, picture.size[1])


def _split_cells(cells: Tensor) -> Tensor:
    """[N, h, w, 4C] -> [N, 2h, 2w, C]."""
    return cells.unflatten(3, (2, 2, -1)).transpose(2, 3).flatten(3, 4).flatten(1, 2)
