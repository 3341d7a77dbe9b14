"""What the three planes of a frame are, and how large."""

from enum import Enum

import av


class Sampling(Enum):
    """The codecs take only 4:2:0. A grey frame has one plane, and counts as that too."""

    YUV420 = "420"
    YUV422 = "422"
    YUV444 = "444"
    RGB = "rgb"  # R, G and B, of 8 bits

    @property
    def steps(self) -> tuple[int, int]:
        """The rows and the columns of pixels for each sample of the second and third planes."""
        return {"420": (2, 2), "422": (1, 2)}.get(self.value, (1, 1))


def sampling_to_hold(layout: av.VideoFormat, is_transposed: bool) -> Sampling:
    """The coarsest of YUV that has room for every sample of a layout."""
    if layout.is_rgb or layout.has_palette or layout.chroma_width(16) > 8:
        return Sampling.YUV444
    if layout.chroma_height(16) > 8:
        return Sampling.YUV444 if is_transposed else Sampling.YUV422
    return Sampling.YUV420
