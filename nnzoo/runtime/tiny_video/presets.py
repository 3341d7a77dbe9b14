"""How hard the encoder searches. A decoder need not know: all presets write the same syntax."""

from typing import NamedTuple

from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_video.contexts import LEAF


class MotionEffort(Struct):
    """Costs are in bits."""

    search_above: float  # the cost of its best candidate, above which a block searches for a vector
    split_above: float  # the cost above which it tries a split
    split_above_a_unit: float  # and what each of its units adds to that
    both_above: float  # the cost above which it tries two vectors of its own
    halves_within: float  # halves are tried unless quarters cost so much more than the whole
    rival_share: float  # of the best reference's cost, within which another's vector is refined
    references: int  # that are searched
    first_stride: int  # of a refinement, in quarter samples
    sampled_from: int  # units, from which a refinement looks at every other row
    spectrum_knee: float
    sample_knee: float
    refines_by_spectrum: int
    linked_above: float
    least_size: int


class ResidualEffort(Struct):
    empty_below: float  # bits: a node whose error is worth less is not searched
    saving_margin: float  # the factor on a block's estimated saving, before it is given up
    kinds: int  # of transform that are tried
    kinds_from_depth: int  # larger blocks try the cosine transform alone
    rival_share: float  # of the cosine transform's estimated cost, within which another is priced too
    clear_share: float  # and within which that other alone is priced
    intra_share: (
        float  # of motion's squared error, within which planar prediction earns the other modes a trial
    )
    direction_step: int  # between the directions of intra prediction that are tried first
    key_modes: int  # intra modes that are priced in full, in a key frame
    other_modes: int
    key_depth: int  # the deepest that the quadtree is searched, in a key frame
    other_depth: int
    worst_cell: float  # bits: an empty block is split only if the error in some 8×8 of it is worth more
    least_nonzeros: int  # of its coefficients, for a coded block to be tried split


class Preset(NamedTuple):
    motion: MotionEffort
    residual: ResidualEffort
    group: int = 16
    last_filtered_role: int = LEAF
    moving_role: int = 2
    motion_share: float = 0.9
    filter_price: float = 1.5
    denoising_reach: int = 4
    filter_above: float = 0


_MEDIUM_MOTION = {
    "search_above": 14,
    "split_above": 20,
    "split_above_a_unit": 0,
    "both_above": 60,
    "halves_within": 10,
    "rival_share": 1.3,
    "references": 2,
    "first_stride": 4,
    "sampled_from": 8,
    "spectrum_knee": 0.5,
    "sample_knee": 0.6,
    "least_size": 1,
}
_MEDIUM_RESIDUAL = {
    "empty_below": 16,
    "saving_margin": 1.0,
    "kinds": 6,
    "kinds_from_depth": 0,
    "rival_share": 1.1,
    "clear_share": 0.93,
    "intra_share": 1.0,
    "direction_step": 4,
    "key_modes": 2,
    "other_modes": 1,
    "key_depth": 3,
    "other_depth": 3,
    "worst_cell": 10,
    "least_nonzeros": 2,
}
_FAST_MOTION = {
    "split_above": 30,
    "split_above_a_unit": 1,
    "halves_within": 0,
    "both_above": 200,
    "search_above": 24,
    "sampled_from": 4,
    "first_stride": 2,
}
_FAST_RESIDUAL = {
    "kinds": 1,
    "other_depth": 2,
    "worst_cell": 20,
    "least_nonzeros": 3,
    "intra_share": 0.6,
    "direction_step": 8,
    "key_modes": 1,
    "empty_below": 24,
    "saving_margin": 0.7,
}
_SLOW_MOTION = {"references": 4}
_SLOW_RESIDUAL = {"worst_cell": 0, "least_nonzeros": 0, "intra_share": 1.5}
BY_NAME = {
    "fast": Preset(
        MotionEffort(**_MEDIUM_MOTION | _FAST_MOTION),
        ResidualEffort(**_MEDIUM_RESIDUAL | _FAST_RESIDUAL),
        last_filtered_role=2,
        moving_role=0,
        denoising_reach=2,
        filter_above=50,
    ),
    "medium": Preset(MotionEffort(**_MEDIUM_MOTION), ResidualEffort(**_MEDIUM_RESIDUAL), filter_above=20),
    "slow": Preset(
        MotionEffort(**_MEDIUM_MOTION | _SLOW_MOTION),
        ResidualEffort(**_MEDIUM_RESIDUAL | _SLOW_RESIDUAL),
        moving_role=3,
    ),
}
