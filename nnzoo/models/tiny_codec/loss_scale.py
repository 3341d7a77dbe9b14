"""The factor that puts the visual tune's loss in units of squared error, so that one λ suits both tunes."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.layers.constants import constant_like
from nnzoo.layers.losses import Distortion
from nnzoo.models.tiny_codec.stages import DEFAULT_STEP

_OCTAVES = 8  # of the step, from 1 to 128
_RANGE_POWER = 0.3  # of the step. It spreads the visual tune over about the same rates as the other
_PROBE = 96  # pixels a side


class LossScale:
    """It depends on the step alone. Fitted to each picture, it would move no bits between them."""

    def __init__(self, distortion: Distortion, device: torch.device) -> None:
        self._logarithms = torch.from_numpy(_by_octave(distortion, device))

    def at(self, steps: Tensor) -> Tensor:
        """[N], at `steps` [N]."""
        logarithms = np.interp(steps.log2().tolist(), range(_OCTAVES), self._logarithms.numpy())
        return torch.from_numpy(logarithms).to(steps.dtype).to(steps.device).exp()

    def on_device_at(self, steps: Tensor) -> Tensor:
        """As `at` but for the last bits, with no copy to the CPU."""
        distances = steps.log2()[:, None] - torch.arange(_OCTAVES, device=steps.device)
        weights = (1 - distances.abs()).clamp(min=0)
        return (weights * constant_like(self._logarithms, steps)).sum(1).exp()


@torch.no_grad()
def _by_octave(distortion: Distortion, device: torch.device) -> np.ndarray:
    """At each octave of the step, the logarithm of squared error over the loss, for noise on a texture."""
    generator, texture = torch.Generator().manual_seed(0), torch.full((1, 3, _PROBE, _PROBE), 0.45)
    for octave in range(5):
        grain = torch.randn(1, 1, _PROBE >> octave, _PROBE >> octave, generator=generator)
        texture += 0.02 * math.sqrt(2**octave) * F.interpolate(grain, _PROBE, mode="bilinear")
    # About the error that the codec makes at each step, which is nearly all in the brightness.
    deviations = 0.75 / 255 * 2 ** (0.7 * torch.arange(_OCTAVES))
    noise = deviations.view(-1, 1, 1, 1) * torch.randn(1, 1, _PROBE, _PROBE, generator=generator)
    losses = distortion.per_image(
        (texture + noise).to(device), texture.expand(_OCTAVES, -1, -1, -1).to(device)
    )
    scales = (deviations.square() / losses.abs().clamp(min=1e-12).cpu()).log().numpy()
    return scales - _RANGE_POWER * np.log(2 ** np.arange(_OCTAVES) / DEFAULT_STEP)
