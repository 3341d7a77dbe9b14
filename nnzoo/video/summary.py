"""The figures of a coded clip."""

import dataclasses
import math
import statistics
from dataclasses import dataclass
from typing import Any

RATE_TOLERANCE = 0.05  # the share by which a rate may miss its target without a warning
PSNR_TOLERANCE = 0.25  # the same for a PSNR, in dB


@dataclass(frozen=True, slots=True)
class FrameReport:
    """The rate and quality of one coded frame. `blocks` to `weights` are for the papers' coder."""

    bytes: int  # of the file; the first frame's include the header
    psnr: float
    blocks: int = 0  # that were sent
    threshold: float | None = None
    code_bits: int = 0  # those blocks would take in a fixed-length code
    weights: int = 0  # that arrived with the frame
    is_key: bool = False  # whether `tiny-video` can start to decode at it


@dataclass(frozen=True)
class Summary:
    """A coded clip: the `shape` (C, H, W) of a frame, the file's `bytes`, and a report on each frame."""

    shape: tuple[int, int, int]
    bytes: int
    frames: list[FrameReport]
    audio_bytes: int = 0  # which are among `bytes`
    seconds: float | None = None
    bits: int = 8  # of a sample

    @property
    def bpp(self) -> float:
        """Bits a pixel, of the whole file."""
        return 8 * self.bytes / (len(self.frames) * self.shape[1] * self.shape[2])

    @property
    def bitrate(self) -> float | None:
        """In kbit/s, without the audio; None for the papers' coder."""
        return None if self.seconds is None else 8 * (self.bytes - self.audio_bytes) / self.seconds / 1000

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
        """The compression ratio, against `bits` a sample."""
        return len(self.frames) * self._raw_frame_bytes / self.bytes

    @property
    def steady_ratio(self) -> float | None:
        """As `ratio`, without the first frame; None if there is no other."""
        later = self.frames[1:]
        return len(later) * self._raw_frame_bytes / (self.bytes - self.frames[0].bytes) if later else None

    @property
    def retrainings(self) -> int:
        """How many times new weights were sent."""
        return sum(frame.weights > 0 for frame in self.frames)

    @property
    def _raw_frame_bytes(self) -> float:
        return math.prod(self.shape) * self.bits / 8

    def as_dict(self) -> dict[str, Any]:
        """All the figures, as `--json` prints them."""
        names = (
            "bytes",
            "bpp",
            "psnr",
            "worst_psnr",
            "ratio",
            "steady_ratio",
            "retrainings",
            "bitrate",
            "audio_bytes",
        )
        figures = {name: getattr(self, name) for name in names} | {"frames": len(self.frames)}
        if self.bits != 8:
            figures["peak"] = 2**self.bits - 1  # of its PSNRs
        return figures | {"per_frame": [dataclasses.asdict(frame) for frame in self.frames]}
