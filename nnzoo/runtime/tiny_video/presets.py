"""How hard the encoder searches. A decoder need not know, since all presets write the same syntax."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.contexts import ANCHOR, INNER, KEY, LEAF
from nnzoo.runtime.tiny_video.motion import MOST_REFERENCES
from nnzoo.support.targets import PRESETS


class MotionEffort(Struct):
    """Costs are in bits."""

    search_above: float  # the cost of its best candidate, above which a block searches for a vector
    both_above: float  # and above which it tries two vectors of its own
    split_above: float  # the cost above which it tries a split
    split_above_a_unit: float  # what each of its units adds to that
    halves_within: float  # halves are tried unless quarters cost so much more than the whole
    references: int  # that are used, and at least 2. Only those have phases
    rival_share: float  # of the best reference's cost, within which another's vector is refined
    first_stride: int  # of a refinement, in quarter samples
    sampled_from: int  # units, from which a refinement looks at every other row
    slope_rounds: int  # of descent, for a block that has slopes


class ResidualEffort(Struct):
    empty_below: float  # bits: a node whose error is worth less is not searched
    saving_margin: float  # the factor on a block's estimated saving, before it is given up
    kinds: int  # of transform, that are estimated
    priced_kinds: int  # the most of them that the trellis prices
    kind_share: float  # of the lowest estimate, within which it does
    planar_share: float  # of motion's squared error, within which planar prediction earns other modes a trial
    intra_share: float  # and within which a mode is estimated
    direction_step: int  # between the directions that are tried first
    key_modes: int  # intra modes that are priced, in a key frame
    other_modes: int
    deepest: int  # the depth of the smallest blocks, in a frame that is no key frame
    only_split_below: float  # the ratio of its quarters' estimates to its own, below which a block is split
    only_whole_from: float  # and from which it is not
    worst_cell: float  # bits: an empty block is tried split if the error in some 8×8 of it is worth more
    least_nonzeros: int  # a coded block is tried split if it has so many


class Preset(NamedTuple):
    motion: MotionEffort
    residual: ResidualEffort
    last_role_filtered: int
    last_role_filtered_moving: int  # in later ones, a block without coefficients is never filtered
    filter_above: float  # bits: a root block whose error is worth less is not filtered
    wiener_strides: tuple[int, ...]  # by role: the Wiener filter is fitted to one block in so many. 0 is none
    denoising_reach: int  # frames, on each side

    def at_low_delay(self) -> "Preset":
        """It searches every reference, because the anchors, which are the sharpest, come last among them."""
        motion = MotionEffort()
        motion.copy_from(self.motion)
        motion.references = MOST_REFERENCES
        return self._replace(motion=motion)


_MOTION = {  # fast, medium and slow
    "search_above": (40, 22, 10),
    "both_above": (200, 60, 25),
    "split_above": (48, 30, 14),
    "split_above_a_unit": (1, 0, 0),
    "halves_within": (0, 10, 40),
    "references": (2, 4, 4),
    "rival_share": (1.2, 1.5, 2),
    "first_stride": (2, 4, 8),
    "sampled_from": (4, 8, 64),
    "slope_rounds": (1, 2, 4),
}
_RESIDUAL = {
    "empty_below": (40, 16, 8),
    "saving_margin": (0.7, 1, 1.6),
    "kinds": (6, 6, 6),
    "priced_kinds": (1, 3, 6),
    "kind_share": (1, 1.11, 1.3),
    "planar_share": (3, 40, math.inf),
    "intra_share": (1, 3, 4),
    "direction_step": (8, 2, 1),
    "key_modes": (1, 4, 6),
    "other_modes": (1, 1, 2),
    "deepest": (2, 3, 3),
    "only_split_below": (0.97, 0.75, 0),
    "only_whole_from": (1.13, 1.7, math.inf),
    "worst_cell": (20, 10, 0),
    "least_nonzeros": (6, 2, 0),
}
_OTHERS = {
    "last_role_filtered": (ANCHOR, LEAF, LEAF),
    "last_role_filtered_moving": (KEY, INNER, LEAF),
    "filter_above": (90, 20, 0),
    "wiener_strides": ((3, 3, 6, 0), (1, 1, 2, 3), (1, 1, 1, 1)),
    "denoising_reach": (2, 4, 4),
}


def _preset(column: int) -> Preset:
    def taken(table: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
        return {name: values[column] for name, values in table.items()}

    return Preset(MotionEffort(**taken(_MOTION)), ResidualEffort(**taken(_RESIDUAL)), **taken(_OTHERS))


BY_NAME = {name: _preset(column) for column, name in enumerate(PRESETS)}
