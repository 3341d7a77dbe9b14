"""Judging a whole picture once and repairing it in tiles, and the same for a clip without flicker."""

import math
from abc import abstractmethod
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from nnzoo.media.images.jpeg import Quantisation
from nnzoo.runtime.interfaces import ArrayEnhancer
from nnzoo.runtime.layers.gated import CELL
from nnzoo.runtime.layers.shifts import shifts_one_way
from nnzoo.runtime.layers.tiles import windows, with_margin
from nnzoo.runtime.tiny_restorer.constants import GRID
from nnzoo.runtime.tiny_restorer.judgement import Examination, Judgement, repair_share
from nnzoo.runtime.tiny_restorer.pictures import Repairable, StillPicture, VideoFrame
from nnzoo.support.arrays import Float32Array, UInt8Array, VideoPlane

TILE = 1024
STEADY_REACH = 7  # frames to each side, whose median judgement a frame gets


def reach_of(layers: int, coarse_layers: int) -> int:
    """The radius of the receptive field in pixels, rounded up to the grid."""
    pixels = 2 * CELL * (shifts_one_way(coarse_layers) + 1) + CELL * shifts_one_way(layers)
    return pixels + -pixels % GRID


class BlindEnhancer(ArrayEnhancer):
    """The deployed networks give its two abstract methods, and so does one that must run in PyTorch."""

    reach: int

    @abstractmethod
    def examine(self, picture: Repairable) -> Examination:
        """Of the whole picture."""

    @abstractmethod
    def changes(self, planes: Float32Array, found: Examination) -> Float32Array:
        """What to add to a tile's `planes` [3, h, w]. The profiles in `found` are cut to the tile."""

    def enhance(
        self, pixels: UInt8Array, stated: Quantisation | None = None, strength: float = 1, tile: int = TILE
    ) -> UInt8Array:
        return self.repair(pixels, self.examine(StillPicture(pixels)), strength, tile)

    def repair(
        self, pixels: UInt8Array, found: Examination, strength: float = 1, tile: int = TILE
    ) -> UInt8Array:
        """As `enhance`, of a picture that has been examined."""
        picture = StillPicture(pixels)
        return picture.result if self._repair(picture, found, strength, tile) else pixels.copy()

    def enhance_frames(
        self, frames: Iterable[Sequence[VideoPlane]], bits: int, is_full_range: bool, strength: float = 1
    ) -> Iterator[Sequence[VideoPlane]]:
        """The planes of each frame, repaired. Those of a frame that looks clean are the very ones given."""
        examined = ((planes, self.examine(VideoFrame(planes, bits, is_full_range))) for planes in frames)
        for planes, found in _steadied(examined):
            frame = VideoFrame(planes, bits, is_full_range)
            yield frame.result if self._repair(frame, found, strength, TILE) else planes

    def _repair(self, picture: Repairable, found: Examination, strength: float, tile: int) -> bool:
        """Whether it has written the picture's result. It does not if there is nothing to do."""
        share = strength * float(repair_share(found.judgement, math.prod(picture.size)))
        if not share:
            return False
        for window in windows(*picture.size, max(GRID, tile - tile % GRID)):
            wide, inner = with_margin(window, self.reach)
            of_tile = Examination(found.judgement, found.rows[:, wide[0]], found.columns[:, wide[1]])
            picture.add(window, self.changes(picture.planes(wide), of_tile)[:, *inner], share)
        return True


_Examined = tuple[Sequence[VideoPlane], Examination]


def _steadied(frames: Iterable[_Examined]) -> Iterator[_Examined]:
    """With the median of the judgements about each. Unlike a mean, it does not blur them across a cut."""
    waiting, earlier = deque[_Examined](), deque[Judgement](maxlen=STEADY_REACH)

    def first_waiting() -> _Examined:
        near = [*earlier, *(found.judgement for _, found in waiting)]
        planes, found = waiting.popleft()
        earlier.append(found.judgement)
        median = Judgement(*(np.median(values, 0) for values in zip(*near, strict=True)))
        return planes, found._replace(judgement=median)

    for frame in frames:
        waiting.append(frame)
        if len(waiting) > STEADY_REACH:
            yield first_waiting()
    while waiting:
        yield first_waiting()
