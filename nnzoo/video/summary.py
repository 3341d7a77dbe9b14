"""The figures of a coded clip."""

import dataclasses
import math
import statistics
from dataclasses import dataclass
from typing import Any

from nnzoo.models.base import Shape
from nnzoo.video.encoder import FrameReport


@dataclass(frozen=True)
class Summary:
    """A coded clip: the `shape` (C, H, W) of a frame, the file's `bytes`, and a report on each frame."""

    shape: Shape
    bytes: int
    frames: list[FrameReport]

    @property
    def bpp(self) -> float:
        """Bits a pixel, of the whole file."""
        return 8 * self.bytes / (len(self.frames) * self.shape[1] * self.shape[2])

    @property
    def psnr(self) -> float:
        """The mean over the frames, in dB."""
        return statistics.fmean(frame.psnr for frame in self.frames)

    @property
    def worst_psnr(self) -> float:
        """Of the worst frame, in dB."""
        return min(frame.psnr for frame in self.frames)

    @property
    def ratio(self) -> float:
        """The compression ratio, against 8 bits a sample."""
        return len(self.frames) * math.prod(self.shape) / self.bytes

    @property
    def steady_ratio(self) -> float | None:
        """As `ratio`, without the first frame; None if there is no other."""
        later = self.frames[1:]
        return len(later) * math.prod(self.shape) / (self.bytes - self.frames[0].bytes) if later else None

    @property
    def retrainings(self) -> int:
        """How many times new weights were sent."""
        return sum(frame.weights > 0 for frame in self.frames)

    def as_dict(self) -> dict[str, Any]:
        """All the figures, as `--json` prints them."""
        names = "bytes", "bpp", "psnr", "worst_psnr", "ratio", "steady_ratio", "retrainings"
        figures = {name: getattr(self, name) for name in names} | {"frames": len(self.frames)}
        return figures | {"per_frame": [dataclasses.asdict(frame) for frame in self.frames]}
