"""Losses between pictures, called as torch's are: `loss(result, target)`, on [N, C, H, W] in [0, 1]."""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from nnzoo.layers.constants import constant_like
from nnzoo.layers.perceptual import ssimulacra2_distance, structural_error
from nnzoo.layers.precision import full_precision
from nnzoo.layers.similarity import SCALE_WEIGHTS, ssim_by_scale
from nnzoo.support.errors import UsageError, check_range
from nnzoo.support.instantiation import TARGET, check_stored_targets, has_target, instantiate, locate
from nnzoo.support.registry import Registry

LossFunction = Callable[[Tensor, Tensor], Tensor]
LossLike = str | Mapping[str, Any] | LossFunction

LOSSES: Registry[nn.Module] = Registry("loss", "layers/losses.py")

_LEAST_SIMILARITY = 0.05
_SCALE_WEIGHTS = torch.tensor(SCALE_WEIGHTS, dtype=torch.float64)


class Loss(nn.Module):
    """A loss that can score each image of a batch at once. Subclass it, and give `per_image`."""

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        """[N, C, H, W] twice -> [N]."""
        raise NotImplementedError

    def forward(self, result: Tensor, target: Tensor) -> Tensor:
        return self.per_image(result, target).mean()


@LOSSES.register("mse")
class MeanSquaredError(Loss):
    """`loss=mse`."""

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        return (result - target).square().mean((1, 2, 3))


@LOSSES.register("l1")
class MeanAbsoluteError(Loss):
    """`loss=l1`."""

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        return (result - target).abs().mean((1, 2, 3))


@LOSSES.register("ms_ssim")
class MsSsim(Loss):
    """1 − MS-SSIM. Under 176 pixels a side, the window shrinks to fit the coarse scales."""

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        factors, weights = ssim_by_scale(255 * result, 255 * target), constant_like(_SCALE_WEIGHTS, result)
        # A negative factor has no real power, so it is clamped. A linear term keeps its gradient.
        floored = factors.clamp(min=_LEAST_SIMILARITY)
        product = (floored.log() @ weights).exp()  # the gradient of `prod` waits for a GPU
        return 1 - (product + (factors - floored) @ weights).mean(1)


@LOSSES.register("visual")
class VisualLoss(Loss):
    """SSIMULACRA2's distance, and so much of 1 − MS-SSIM and of the mean squared error.

    A network that is trained on one metric alone learns that metric's faults.
    """

    def __init__(self, ms_ssim: float = 80, mse: float = 800) -> None:
        super().__init__()
        check_range("loss.ms_ssim", ms_ssim, 0, math.inf)
        check_range("loss.mse", mse, 0, math.inf)
        self.ms_ssim, self.mse = ms_ssim, mse

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        others = self.ms_ssim * structural_error(result, target) + self.mse * (result - target).square().mean(
            (1, 2, 3)
        )
        return ssimulacra2_distance(result, target) + others


class Distortion:
    """The loss that a run has chosen, as a model calls it. It is no submodule, so no checkpoint holds it.

    Args:
        loss: a registered name; a mapping with `name` or `_target_`, and the arguments; or a function.
    """

    def __init__(self, loss: LossLike = "mse") -> None:
        self.config = None if callable(loss) else {"name": loss} if isinstance(loss, str) else loss
        self._function = loss if callable(loss) else _create(self.config)
        self.is_mse = type(self._function) is MeanSquaredError

    def __call__(self, result: Tensor, target: Tensor) -> Tensor:
        """The mean loss of [N, C, H, W] in [0, 1]."""
        if isinstance(self._function, nn.Module):
            self._function.to(result.device)
        with full_precision(result.device):
            return self._function(result.float(), target.float()).mean()

    def per_image(self, result: Tensor, target: Tensor) -> Tensor:
        """[N]."""
        if not isinstance(self._function, Loss):
            return torch.stack([self(*pair) for pair in zip(result.split(1), target.split(1), strict=True)])
        with full_precision(result.device):
            return self._function.to(result.device).per_image(result.float(), target.float())

    def as_squared_error(self, result: Tensor, target: Tensor, reference: Tensor) -> Tensor:
        """[N]: each image's loss, scaled so that for `reference` it would be the mean squared error.

        A weight on rate that suits squared error then suits any loss.
        """
        if self.is_mse:
            return self.per_image(result, target)
        with torch.no_grad():
            rows, columns = (torch.arange(side, device=target.device) for side in target.shape[2:])
            # In case `reference` is exact.
            dithered = target + (2 * ((rows[:, None] + columns) % 2) - 1) / 255
            squared = (reference - target).square().mean((1, 2, 3)) + 255**-2
            own = self.per_image(reference, target).abs() + self.per_image(dithered, target).abs()
        return self.per_image(result, target) * squared / own.clamp(min=1e-12)


def check_stored_loss(config: object, where: str) -> None:
    """Refuse a loss from a file that could run code. Not every Module of torch's is harmless to construct."""
    is_torch = has_target(config) and str(config[TARGET]).startswith("torch.")  # type: ignore[index]
    check_stored_targets(config, (nn.modules.loss._Loss if is_torch else nn.Module,), where)
    for value in config.values() if isinstance(config, Mapping) else ():
        check_stored_targets(value, (nn.modules.loss._Loss, Loss), where)


def _create(config: Any) -> LossFunction:
    if not has_target(config):
        return LOSSES.create_from(config)
    settings = {key: value for key, value in config.items() if key != "name"}
    created = instantiate(settings | {"_partial_": not inspect.isclass(locate(config[TARGET]))})
    if not callable(created):
        raise UsageError(f"loss: {config[TARGET]} cannot be called. Give one that takes (result, target).")
    return created
