"""Where a decoded frame's samples go in the picture that a player shows."""

from fractions import Fraction

import av
import numpy as np
from numpy.typing import NDArray

from nnzoo.media.video.containers import side_data_of
from nnzoo.media.video.structure import Crop


class Geometry:
    """A frame is fitted into the `canvas`, cropped, mirrored and turned. Sizes are (height, width)."""

    def __init__(self, first: av.VideoFrame, canvas: tuple[int, int], crop: Crop) -> None:
        self.canvas = canvas
        is_possible = (
            min(crop) >= 0 and crop.top + crop.bottom < canvas[0] and crop.left + crop.right < canvas[1]
        )
        self.crop = crop if is_possible else Crop()
        self.turns = round(first.rotation / 90) % 4
        matrix = side_data_of(first).get("DISPLAYMATRIX")
        self.is_mirrored = matrix is not None and bool(
            np.linalg.det(np.frombuffer(matrix, np.int32).reshape(3, 3)[:2, :2]) < 0
        )

    @property
    def shown_size(self) -> tuple[int, int]:
        height, width = self._cropped_size
        return (width, height) if self.turns % 2 else (height, width)

    @property
    def keeps_fields(self) -> bool:
        """Whether the even rows of a frame are the even rows of the picture."""
        return not self.turns and not self.is_mirrored and self.crop.top % 2 == 0

    def fitted_size(self, height: int, width: int, stretch: Fraction) -> tuple[int, int]:
        """The largest in the canvas that keeps a frame's shape, if its pixels are `stretch` times as wide."""
        scale = min(Fraction(self.canvas[0], height), self.canvas[1] / (width * stretch))
        # Even, for the sake of chroma. A side that is within a pixel of the canvas's fills it.
        return tuple(  # type: ignore[return-value]
            room if room - side < 2 else max(2, 2 * round(side / 2))
            for side, room in zip((height * scale, width * stretch * scale), self.canvas, strict=True)
        )

    def shown(
        self, samples: NDArray, size: tuple[int, int], black: int, steps: tuple[int, int] = (1, 1)
    ) -> NDArray:
        """[..., H, W] of a frame of a fitted `size`, with a sample for so many rows and columns of it."""
        if size != self.canvas:
            margins = []
            for side, room, count, step in zip(size, self.canvas, samples.shape[-2:], steps, strict=True):
                before = (room - side) // 4 * 2 // step
                margins.append((before, -(-room // step) - count - before))
            samples = np.pad(samples, [(0, 0)] * (samples.ndim - 2) + margins, constant_values=black)
        top, left = self.crop.top // steps[0], self.crop.left // steps[1]
        height, width = (-(-side // step) for side, step in zip(self._cropped_size, steps, strict=True))
        samples = samples[..., top : top + height, left : left + width]
        return np.rot90(samples[..., ::-1, :] if self.is_mirrored else samples, self.turns, (-2, -1))

    @property
    def _cropped_size(self) -> tuple[int, int]:
        return self.canvas[0] - self.crop.top - self.crop.bottom, self.canvas[
            1
        ] - self.crop.left - self.crop.right
