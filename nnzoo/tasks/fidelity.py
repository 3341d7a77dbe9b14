"""How near a decoded picture is to the samples that its file really had."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nnzoo.media.images import Picture
from nnzoo.media.images.depth import DeepSamples
from nnzoo.media.images.losses import loses_depth
from nnzoo.media.images.reading import deep_samples, has_sample_reader
from nnzoo.metrics import quality


class Fidelity:
    """Scores results for one `picture`, over its visible pixels."""

    def __init__(self, picture: Picture) -> None:
        self._picture = picture

    @cached_property
    def deep(self) -> DeepSamples | None:
        """What the picture's 8 bits were made from, if they lost anything."""
        return deep_samples(self._picture)

    @cached_property
    def peak(self) -> float:
        return quality.peak_of(self.deep.samples if self.deep else self._picture.array)

    def psnr(self, result: NDArray) -> float:
        """Of an array like the picture's own."""
        original = self._picture.array
        if self.deep:
            original, result = self.deep.samples.astype(np.float64), self.deep.scale.to_samples(result)
        return quality.psnr(original, result, self._picture.visible, self.peak)


def lacks_bits(picture: Picture) -> bool:
    """Whether its file had deeper samples. Sixteen bits that repeat eight lose none."""
    may_repeat = picture.deep or (picture.source and has_sample_reader(picture.source))
    return loses_depth(picture.losses) and bool(deep_samples(picture) or not may_repeat)
