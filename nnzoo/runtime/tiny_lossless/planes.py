"""Passing the planes of a segment through the loop, one after another, each with its guides."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nnzoo.runtime.tiny_lossless import stripes
from nnzoo.runtime.tiny_lossless.local_predictor import local_predictor
from nnzoo.runtime.tiny_lossless.mixture import new_mixture
from nnzoo.runtime.tiny_lossless.plane_predictor import plane_predictor
from nnzoo.runtime.tiny_lossless.stripes import (
    GUIDES,
    NETWORK_GUIDES,
    REACH,
    RESIDUALS,
    SOURCE,
    STRIPE,
    VALUES,
)
from nnzoo.runtime.tiny_lossless.wavefronts import KeptGroups, Pipeline, run_stripe
from nnzoo.support.arrays import Float32Array

Index = tuple[int, int]  # of a plane: its page and its band

_GUIDE_REACH = 2  # rows above and below the stripe
_FORGETTING = 3  # the bits by which a predictor's covariance shrinks from one plane to the next


class Plane(NamedTuple):
    """One that has been coded. Its values are the ranks of its levels."""

    values: Float32Array
    residuals: Float32Array


class PlaneRunner:
    """For the planes of one segment, in one thread. Before `run`, give the `pipeline` what that will use."""

    def __init__(self, height: int, width: int) -> None:
        self._shape = height, width
        self._planes: dict[Index, Plane] = {}
        stripe = stripes.stripe_for(width)
        stripe.guides = -1  # so that the first plane gets a new predictor
        self.pipeline = Pipeline(stripe=stripe, mixture=new_mixture(), examples=KeptGroups())

    def guides_of(self, index: Index) -> list[Plane]:
        """Of those that were run: the two bands before it, its band on earlier pages, and a third band."""
        page, band = index
        pages = [(page - back, band) for back in range(1, GUIDES + 1)]
        choices = [(page, band - 1), (page, band - 2), *pages, (page, band - 3)]
        return [self._planes[each] for each in choices if each in self._planes][:GUIDES]

    def values_of(self, index: Index) -> Float32Array:
        """Of a plane that has been run."""
        return self._planes[index].values

    def run(self, index: Index, highest: int, source: Float32Array | None) -> Iterator[int]:
        """Yields each stripe's number of samples, before it runs that stripe. A reader has no `source`."""
        pipeline, stripe, guides = self.pipeline, self.pipeline.stripe, self.guides_of(index)
        plane = self._planes[index] = Plane(*np.empty((2, *self._shape), np.float32))
        if stripe.guides == len(guides):
            pipeline.by_plane.covariance[:] >>= _FORGETTING
        else:
            pipeline.by_plane = plane_predictor(len(guides))
        stripe.highest, stripe.guides = highest, len(guides)
        stripe.maps[:] = 0
        for top in range(0, self._shape[0], STRIPE):
            stripe.top, stripe.height = top, min(STRIPE, self._shape[0] - top)
            yield stripe.height * stripe.width
            self._load_stripe(plane, guides, source)
            pipeline.local = local_predictor()
            run_stripe(pipeline)
            stripes.unload(stripe, VALUES, plane.values)
            stripes.unload(stripe, RESIDUALS, plane.residuals)

    def _load_stripe(self, plane: Plane, guides: list[Plane], source: Float32Array | None) -> None:
        stripe = self.pipeline.stripe
        if stripe.top:
            stripes.load(stripe, VALUES, plane.values, -REACH, 0)
            stripes.load(stripe, RESIDUALS, plane.residuals, -REACH, 0)
        if source is not None:
            stripes.load(stripe, SOURCE, source, 0, stripe.height)
        rows = -_GUIDE_REACH, stripe.height + _GUIDE_REACH
        for number, guide in enumerate(guides, 1):
            stripes.load(stripe, VALUES + number, guide.values, *rows)
            if number <= NETWORK_GUIDES:
                stripes.load(stripe, RESIDUALS + number, guide.residuals, *rows)
