"""How the layers of tiny_codec and tiny_codec_2 differ. The form that trains reads this too."""

from typing import NamedTuple

from nnzoo.runtime.kernels.products import Precision
from nnzoo.runtime.tiny_codec import block_means

IS_VISUAL, STEP_OFFSET = range(2)  # a block's side information: 1 for the visual tune, and its step's offset


class Version(NamedTuple):
    """The settings that a version's weights and streams depend on, beside the sizes of its layers."""

    side_inputs: int  # the values of side information that the networks see for each block: 0 or 2
    heads: int  # of a post-filter: 1, or 2 for one a tune
    precision: Precision  # of a deployed post-filter's matrix products
    sends_offsets: bool  # whether a stream may hold each block's offset, which needs tables of its own

    @property
    def tables(self) -> int:
        """How many the entropy coder has."""
        last = block_means.OFFSETS if self.sends_offsets else block_means.MEANS
        return last.first_table + block_means.TABLES


# Version 1 multiplies in float32, because int16 would move a few pixels of its released streams by a level.
VERSION_1 = Version(side_inputs=0, heads=1, precision="float32", sends_offsets=False)
VERSION_2 = Version(side_inputs=2, heads=2, precision="int16", sends_offsets=True)
