"""Pictures in memory are uint8 tensors [C, H, W], with one channel or three."""

import numpy as np
import torch
from PIL import Image
from torch import Tensor
from torch.nn import functional as F

from nnzoo.errors import UsageError

_RGB_TO_YCBCR = torch.tensor(
    [[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]], dtype=torch.float64
)
_YCBCR_TO_RGB = _RGB_TO_YCBCR.inverse()
_NEUTRAL = torch.tensor([0.0, 128 / 255, 128 / 255]).view(3, 1, 1)


def from_pil(image: Image.Image) -> Tensor:
    return torch.from_numpy(np.atleast_3d(np.array(image))).permute(2, 0, 1).contiguous()


def to_pil(pixels: Tensor) -> Image.Image:
    array = pixels.permute(1, 2, 0).cpu().numpy()
    return Image.fromarray(array[..., 0] if len(pixels) == 1 else array)


def to_grey(pixels: Tensor) -> Tensor:
    """Full-range BT.601 luma, as Pillow's mode L. Grey stays as it is."""
    return pixels if len(pixels) == 1 else from_pil(to_pil(pixels).convert("L"))


def to_unit(pixels: Tensor) -> Tensor:
    return pixels.float().div_(255)


def to_bytes(values: Tensor) -> Tensor:
    """Round values in [0, 1] to uint8."""
    return (values * 255).round_().clamp_(0, 255).to(torch.uint8)


def as_batch(images: object) -> Tensor:
    """uint8 [N, 1 or 3, H, W], from a tensor of 2 to 4 dimensions that is uint8 or runs from 0 to 1."""
    if not isinstance(images, Tensor):
        raise UsageError(f"images are a tensor here, not {type(images).__name__}. Use torchvision's ToImage.")
    batch = images.as_subclass(Tensor)[(None,) * (4 - images.ndim)]
    if not 2 <= images.ndim <= 4 or batch.shape[1] not in (1, 3) or batch.numel() == 0:
        raise UsageError(
            f"an image tensor is [H, W], [C, H, W] or [N, C, H, W], with C 1 or 3, not {list(images.shape)}"
        )
    if batch.dtype == torch.uint8:
        return batch
    if not batch.is_floating_point() or not ((batch > -0.5) & (batch < 1.5)).all():
        raise UsageError(
            "an image tensor is uint8, or floating point with values from 0 to 1. Leave out any Normalize."
        )
    return to_bytes(batch.detach().float())


def as_pixels(image: object) -> Tensor:
    """uint8 [1 or 3, H, W], from one image in any form that `as_batch` takes."""
    batch = as_batch(image)
    if len(batch) > 1:
        raise UsageError(f"this takes one image, and not a batch of {len(batch)}. Give each in turn.")
    return batch[0]


def as_float_images(images: object, channels: tuple[int, ...] | None = (1, 3)) -> Tensor:
    """A network's input: uint8 becomes floats from 0 to 1. With `channels`, it must be [N, C, H, W].

    The values are not looked at, which would stall a GPU and stop an export.
    """
    if not isinstance(images, Tensor) or not (images.is_floating_point() or images.dtype == torch.uint8):
        kind = images.dtype if isinstance(images, Tensor) else type(images).__name__
        raise UsageError(f"images are a tensor that is uint8, or floating point from 0 to 1, not {kind}")
    if images.ndim < 2 or (channels and (images.ndim != 4 or images.shape[1] not in channels)):
        planes = " or ".join(map(str, channels or "C"))
        raise UsageError(f"images are [N, {planes}, H, W], not {list(images.shape)}")
    return images if images.is_floating_point() else to_unit(images)


def rgb_to_ycbcr(rgb: Tensor) -> Tensor:
    """[3, H, W] in [0, 1], with JPEG's full-range matrix."""
    return torch.tensordot(_RGB_TO_YCBCR.to(rgb), rgb, dims=1).add_(_NEUTRAL.to(rgb))


def ycbcr_to_rgb(ycbcr: Tensor) -> Tensor:
    return torch.tensordot(_YCBCR_TO_RGB.to(ycbcr), ycbcr - _NEUTRAL.to(ycbcr), dims=1)


def plane_sizes(channels: int, height: int, width: int) -> list[tuple[int, int]]:
    return [(height, width)] + [((height + 1) // 2, (width + 1) // 2)] * (channels - 1)


def split_planes(pixels: Tensor) -> list[Tensor]:
    """Float planes [H, W] in [0, 1]: grey alone, or Y with Cb and Cr at half size (4:2:0)."""
    if len(pixels) == 1:
        return [to_unit(pixels[0])]
    ycbcr = rgb_to_ycbcr(to_unit(pixels))
    return [ycbcr[0], *F.avg_pool2d(ycbcr[1:], 2, ceil_mode=True)]


def merge_planes(planes: list[Tensor]) -> Tensor:
    """The inverse of `split_planes`, rounded to uint8."""
    luma = planes[0][None]
    if len(planes) == 1:
        return to_bytes(luma)
    chroma = F.interpolate(torch.stack(planes[1:])[None], scale_factor=2, mode="bilinear")[0]
    return to_bytes(ycbcr_to_rgb(torch.cat([luma, chroma[:, : luma.shape[1], : luma.shape[2]]])))


def reorient(pixels: Tensor, orientation: int, back: bool = False) -> Tensor:
    """From the way a file with this EXIF orientation stores [..., H, W] to upright, or `back` again."""
    flips = {2: [-1], 3: [-2, -1], 4: [-2], 5: [], 6: [-1], 7: [-2, -1], 8: [-2]}.get(orientation)
    if flips is None:
        return pixels
    if orientation < 5:
        return pixels.flip(flips)
    return pixels.flip(flips).mT if back else pixels.mT.flip(flips)


def centred_planes(pixels: Tensor) -> Tensor:
    """uint8 [N, C, H, W] -> grey, or Y, Cb and Cr, in grey levels about 0."""
    centred = pixels.float() - 128
    return (
        centred
        if pixels.shape[1] == 1
        else (_RGB_TO_YCBCR.to(centred) @ centred.flatten(2)).view(pixels.shape)
    )


def planes_to_rgb(planes: Tensor) -> Tensor:
    """The change in RGB [N, 3, H, W] that a change in Y, Cb and Cr makes."""
    return (_YCBCR_TO_RGB.to(planes) @ planes.flatten(2)).view(planes.shape)
