"""Motion detection, block by block."""

import torch
from torch import Tensor

from nnzoo.video.schemes import Scheme


def block_distance(blocks: Tensor, reference: Tensor) -> Tensor:
    """Kovvuri's (5.12), in grey levels: [n, block²] twice -> [n]."""
    return 255 * torch.linalg.vector_norm(blocks - reference, dim=1)


def mean_difference(blocks: Tensor, reference: Tensor) -> Tensor:
    """Gelenbe's measure (section 2.1), in grey levels."""
    return 255 * (blocks - reference).mean(1).abs()


MEASURES = {"distance": block_distance, "mean": mean_difference}
_RESOLUTION = 1024  # rounding to this keeps a change of exactly the threshold from passing it by float error


class MotionDetector:
    """Measures how far each block of a frame is from the scheme's reference."""

    def __init__(self, scheme: Scheme) -> None:
        self._measure = MEASURES.get(scheme.motion)
        self._kind = scheme.reference
        self._reference: Tensor | None = None

    def motion(self, blocks: Tensor) -> Tensor | None:
        """How far each block has moved; None when all must be sent."""
        if self._measure is None or self._reference is None:
            return None
        return (self._measure(blocks, self._reference) * _RESOLUTION).round_() / _RESOLUTION

    def remember(self, blocks: Tensor, sent: Tensor, decoded: Tensor) -> None:
        """A frame's source `blocks`, which of them were `sent`, and the decoder's blocks."""
        if self._kind == "decoded":
            self._reference = decoded.clone()
        elif self._reference is None or self._kind == "previous":
            self._reference = blocks.clone()
        elif self._measure is not None:
            self._reference = torch.where(sent[:, None], blocks, self._reference)
