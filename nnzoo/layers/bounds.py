"""Rounding and clamping that gradients pass through."""

from typing import Any

import torch
from torch import Tensor


def round_straight_through(values: Tensor) -> Tensor:
    """The rounded values, with the gradient of the identity."""
    return values.detach().round() + (values - values.detach()) if values.requires_grad else values.round()


def lower_bound(values: Tensor, bound: float) -> Tensor:
    """`values.clamp(min=bound)`, except that a value below the bound keeps any gradient that raises it."""
    return _LowerBound.apply(values, bound) if values.requires_grad else values.clamp(min=bound)


class _LowerBound(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, values: Tensor, bound: float) -> Tensor:
        context.save_for_backward(values >= bound)
        return values.clamp(min=bound)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None]:
        return gradient * (context.saved_tensors[0] | (gradient < 0)), None
