"""Choosing each frame's motion threshold: fixed, or adapted to hold a rate or a quality."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_HORIZON = 12  # frames over which a deviation from the target rate is corrected


class Threshold:
    """A block is sent when its motion is more than the threshold."""

    can_afford_weights = True

    def __init__(self, value: float = 0.0) -> None:
        self._value = value

    def choose(self, motion: Tensor, errors: Callable[[], tuple[Tensor, Tensor]]) -> float:
        """`errors` gives what each block adds to the frame's MSE if it is kept, and if it is sent."""
        return self._value

    def observe(self, size: int, sent_blocks: int, sent_size: int, mse: float) -> None:
        """The frame took `size` bytes of the file, `sent_size` of them for its blocks."""


class RateHolder(Threshold):
    """Rate control: sends the blocks that moved most, as many as fit the frame's budget of bytes."""

    def __init__(self, bytes_per_frame: float) -> None:
        self._bytes_per_frame = bytes_per_frame
        self._excess_bytes = 0.0
        self._recent_blocks = self._recent_size = 0.0

    def choose(self, motion: Tensor, errors: Callable[[], tuple[Tensor, Tensor]]) -> float:
        budget = self._bytes_per_frame - self._excess_bytes / _HORIZON
        return _threshold_for(math.ceil(budget * self._recent_blocks / self._recent_size), motion)

    def observe(self, size: int, sent_blocks: int, sent_size: int, mse: float) -> None:
        self._excess_bytes += size - self._bytes_per_frame
        self.can_afford_weights = self._excess_bytes < self._bytes_per_frame
        if sent_blocks:
            self._recent_blocks = self._recent_blocks / 4 + sent_blocks
            self._recent_size = self._recent_size / 4 + sent_size


class QualityHolder(Threshold):
    """Sends the fewest blocks that reach the PSNR; where the codec cannot, those that come nearest."""

    def __init__(self, psnr: float) -> None:
        self._target = 255**2 * 10 ** (-psnr / 10)
        self._predicted: float | None = None
        self._mse_offset = 0.0  # the MSE that the blocks' errors leave out: rounding and subsampling

    def choose(self, motion: Tensor, errors: Callable[[], tuple[Tensor, Tensor]]) -> float:
        kept, sent = errors()
        ranked, order = motion.sort(descending=True)
        totals = kept.sum() + torch.cat([kept.new_zeros(1), (sent - kept)[order].cumsum(0)])
        enough = (totals + self._mse_offset <= self._target).nonzero()
        count = int(enough[0] if len(enough) else totals.argmin())
        # Just below the last block that is needed, so that any others that moved as far go with it.
        threshold = (
            float(torch.nextafter(ranked[count - 1], ranked.new_tensor(-1))) if count else float(ranked[0])
        )
        threshold = max(threshold, 0.0)
        self._predicted = float(totals[int((motion > threshold).sum())])
        return threshold

    def observe(self, size: int, sent_blocks: int, sent_size: int, mse: float) -> None:
        if self._predicted is not None:
            self._mse_offset = mse - self._predicted


def _threshold_for(count: int, motion: Tensor) -> float:
    """The threshold that at most `count` blocks pass."""
    return float(motion.kthvalue(len(motion) - max(count, 0)).values) if count < len(motion) else 0.0
