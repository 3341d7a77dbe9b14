"""The code length of a sample under the mixture of `runtime.tiny_lossless.mixture`, in floating point."""

import math

import torch
from torch import Tensor
from torch.nn import functional as F

from nnzoo.runtime.tiny_lossless.mixture import LOG_SCALE_LIMIT, LOGIT_LIMIT, Output

TARGETS = 6  # the columns of `targets`
_FAR = 1e4  # to which the bin of the least or the greatest value reaches, in typical residuals
_IMPOSSIBLE = -1e4  # a log-likelihood


def bits_of(outputs: Tensor, targets: Tensor) -> Tensor:
    """[N], of the network's `outputs` [N, Output.END].

    `targets` [N, 6] holds the residual and the width of a value's bin, both in typical residuals, and then
    whether the value is the least, is the greatest, equals W, and equals N.
    """
    outputs, (residual, width, is_least, is_greatest, *repeats) = outputs.float().T, targets.T
    log_scales = outputs[Output.LOG_SCALES : Output.LOGITS].clamp(-LOG_SCALE_LIMIT, LOG_SCALE_LIMIT)
    inverse_scales = torch.exp2(-log_scales)
    centred = residual - outputs[Output.MEANS : Output.LOG_SCALES]
    below, above = width / 2 + is_least * _FAR, width / 2 + is_greatest * _FAR
    # σ(u) − σ(l) = σ(u) σ(−l) (1 − exp(l − u)), which has no cancellation where a bin is narrow.
    smooth = (
        F.logsigmoid((centred + above) * inverse_scales)
        + F.logsigmoid((below - centred) * inverse_scales)
        + torch.log(-torch.expm1(-((below + above) * inverse_scales).clamp(max=30)))
    )
    likelihoods = torch.cat([smooth, (1 - torch.stack(repeats)) * _IMPOSSIBLE])
    logits = outputs[Output.LOGITS :].clamp(-LOGIT_LIMIT, LOGIT_LIMIT) * math.log(2)
    return (_log_sum_exp(logits) - _log_sum_exp(logits + likelihoods)) / math.log(2)


def _log_sum_exp(values: Tensor) -> Tensor:
    """Over the first axis. The floor keeps subnormal numbers, which are slow, out of the gradients."""
    largest = values.detach().amax(0)
    return (values - largest).clamp(min=-30).exp().sum(0).log() + largest
