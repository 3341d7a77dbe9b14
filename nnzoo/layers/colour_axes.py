"""The fit of `runtime.tiny_codec.colour_axes`, for all the pictures of a batch at once, on their device."""

import torch
from torch import Tensor

from nnzoo.runtime.tiny_codec.colour_axes import ANGLE_STEP, FREQUENCIES, LARGE, PAIRS, PRIOR


@torch.no_grad()
def fitted_rotations(values: Tensor) -> Tensor:
    """[N, 3, 3], for coefficients [N, h, w, 3, 16, 16] in their own steps."""
    by_block = values[..., :FREQUENCIES, :FREQUENCIES].nan_to_num().flatten(4).flatten(1, 2)
    details = by_block[..., 1:].transpose(1, 2).flatten(2)
    rotations = torch.eye(3, dtype=values.dtype, device=values.device).repeat(len(values), 1, 1)
    for first, second in PAIRS:
        planes = rotations @ details
        weights = 1 / (planes[:, first:].square().sum(1) + LARGE)
        one, other = planes[:, first], planes[:, second]
        excess = ((one.square() - other.square()) * weights).mean(1) + PRIOR
        angles = torch.atan2(2 * (one * other * weights).mean(1), excess) / 2
        angles = (angles / ANGLE_STEP).round().nan_to_num()[:, None] * ANGLE_STEP
        upper, lower = rotations[:, first], rotations[:, second]
        rotations[:, first], rotations[:, second] = (
            angles.cos() * upper + angles.sin() * lower,
            angles.cos() * lower - angles.sin() * upper,
        )
    return rotations
