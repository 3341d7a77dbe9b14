"""A picture through the deployed judge and both deployed stages."""

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_map
from nnzoo.runtime.layers.tiles import with_margin
from nnzoo.runtime.tiny_restorer.blind_enhancer import BlindEnhancer
from nnzoo.runtime.tiny_restorer.constants import GRID
from nnzoo.runtime.tiny_restorer.judge import Judge
from nnzoo.runtime.tiny_restorer.judgement import Examination
from nnzoo.runtime.tiny_restorer.pictures import Repairable
from nnzoo.runtime.tiny_restorer.profiles import filtered, line_sums
from nnzoo.runtime.tiny_restorer.stage import Stage
from nnzoo.support.arrays import Float32Array, Float64Array

_STRIP_PIXELS = 1 << 16  # that are examined at once, so that they stay in the cache
_STRIP_MARGIN = 2  # rows: one for the differences, and one to keep the chroma of a frame in step


class TinyRestorer(BlindEnhancer):
    def __init__(self, judge: Judge, coarse: Stage, fine: Stage, reach: int) -> None:
        self._judge, self._coarse, self._fine, self.reach = judge, coarse, fine, reach

    def examine(self, picture: Repairable) -> Examination:
        height, width = picture.size
        strip = GRID * max(1, _STRIP_PIXELS // (GRID * width))

        def sums_from(top: int) -> tuple[Float32Array, Float32Array, Float64Array]:
            wide, (inner, _) = with_margin(
                (slice(top, min(top + strip, height)), slice(0, width)), _STRIP_MARGIN
            )
            planes = picture.planes(wide)
            return *line_sums(planes, inner.start, inner.stop), self._judge.sums(
                planes, inner.start, inner.stop
            )

        row_sums, column_sums, block_sums = zip(
            *parallel_map(sums_from, range(0, height, strip)), strict=True
        )
        rows, row_periods = filtered(np.hstack(row_sums) / width)
        columns, column_periods = filtered(np.sum(column_sums, 0) / height)
        judgement = self._judge.judgement(np.sum(block_sums, 0), (row_periods + column_periods) / 2)
        return Examination(judgement, rows, columns)

    def changes(self, planes: Float32Array, found: Examination) -> Float32Array:
        rows = planes[:, ::2] + planes[:, 1::2]
        halved = np.divide(rows[..., ::2] + rows[..., 1::2], 4, dtype=np.float32)
        return self._fine.changes(planes, found, self._coarse.context(halved, found, self._fine))
