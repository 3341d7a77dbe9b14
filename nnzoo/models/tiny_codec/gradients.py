"""Autograd for the second pass of a codec that runs in PyTorch, whatever mode its caller is in."""

import copy
import logging
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from nnzoo.layers.precision import full_precision
from nnzoo.support.arrays import Float32Array, as_array, as_tensor
from nnzoo.support.notices import warn_once

log = logging.getLogger(__name__)


def input_gradients(
    cost: Callable[[nn.Module, list[Tensor]], Tensor],
    part: nn.Module,
    inputs: Sequence[Float32Array],
    like: Tensor,
) -> list[Float32Array]:
    """Of `cost(part, inputs)`, which gets each input as a batch of one, with the type and device of `like`.

    A user's layer or hook may work only without gradients. They are then 0, with a warning.
    """
    try:
        with torch.inference_mode(False), torch.enable_grad(), full_precision(like.device):
            if any(each.is_inference() for each in (*part.parameters(), *part.buffers())):
                part = copy.deepcopy(part)  # autograd refuses a tensor that was made in inference mode
            batches = [as_tensor(each)[None].to(like).requires_grad_() for each in inputs]
            gradients = torch.autograd.grad(cost(part, batches), batches, materialize_grads=True)
    except (RuntimeError, IndexError) as error:
        message = "%s gives the encoder no gradient, so files take up to 1%% more bytes: %s"
        warn_once(log, f"{type(part).__name__} gradient", message, type(part).__name__, error)
        return [np.zeros_like(each) for each in inputs]
    return [as_array(each[0].float()) for each in gradients]
