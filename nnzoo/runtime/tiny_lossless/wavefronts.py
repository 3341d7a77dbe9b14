"""The loop over a stripe. The writer, the reader and training all run it, so they cannot drift apart."""

from enum import IntEnum
from typing import Annotated

import numpy as np

from nnzoo.runtime.kernels.float_lanes import WIDTH, clamp, read, write
from nnzoo.runtime.kernels.structs import Struct
from nnzoo.runtime.tiny_lossless.features import LANE_NUMBERS, describe, typical_residual
from nnzoo.runtime.tiny_lossless.interval_coder import IntervalCoder
from nnzoo.runtime.tiny_lossless.learner import Learner, finish_group, run_network
from nnzoo.runtime.tiny_lossless.local_predictor import LocalPredictor, fit_locally, predict_locally
from nnzoo.runtime.tiny_lossless.mixture import Mixture, code_sample, find_gradient, set_mixture
from nnzoo.runtime.tiny_lossless.plane_predictor import PlanePredictor, fit_to_plane, predict_by_plane
from nnzoo.runtime.tiny_lossless.stripes import (
    MAP_SIZE,
    NORTH,
    REACH,
    RESIDUALS,
    SHEAR,
    SOURCE,
    WEST,
    Stripe,
    extend_border,
    place,
)
from nnzoo.support.arrays import Float32Array, Int16Array
from nnzoo.support.jit import inner_kernel, kernel


class Fact(IntEnum):
    """What training needs of a sample besides its features."""

    VALUE = 0
    PREDICTION = 1
    SCALE = 2  # the typical residual
    WEST = 3
    NORTH = 4
    IS_INSIDE = 5  # a group may overhang the plane
    X = 6
    Y = 7


class KeptGroups(Struct):
    """Groups of sixteen samples, described for training."""

    features: Annotated[Int16Array, 3]  # [groups, features, 16]
    facts: Annotated[Float32Array, 3]
    count: int
    spacing: int  # one group in so many is kept. With 0 none is, and the samples are coded
    seen: int


class Pipeline(Struct):
    """All that a stripe passes through. Coding uses no `examples`, and training no `coder` or `learner`."""

    stripe: Stripe
    by_plane: PlanePredictor
    local: LocalPredictor
    learner: Learner
    mixture: Mixture
    coder: IntervalCoder
    examples: KeptGroups


@kernel
def run_stripe(pipeline: Pipeline) -> None:
    """Fills the stripe's maps of values and of residuals."""
    stripe = pipeline.stripe
    for x in range(-REACH, 0):
        stripe.maps[place(x, 0)] = stripe.maps[place(0, -1)]
    for wavefront in range(stripe.width + SHEAR * (stripe.height - 1)):
        first = max((wavefront - stripe.width) // SHEAR + 1, 0)
        last = min(wavefront // SHEAR, stripe.height - 1)
        for group in range(last // WIDTH, first // WIDTH - 1, -1):
            y = group * WIDTH
            _run_group(pipeline, wavefront - SHEAR * y, y, max(first - y, 0), min(last + 1 - y, WIDTH))


@inner_kernel
def _run_group(pipeline: Pipeline, x: int, y: int, start: int, stop: int) -> None:
    """Sixteen samples from (x, y) on, down and to the left. Lanes `start` to `stop` are in the plane."""
    stripe, examples, at = pipeline.stripe, pipeline.examples, place(x, y)
    maps, lanes = stripe.maps, read(LANE_NUMBERS, (0,))
    inside = clamp(lanes + (1 - start), 0, 1) * clamp(stop - lanes, 0, 1)
    scale, by_plane = typical_residual(stripe, at), predict_by_plane(pipeline.by_plane, stripe, at)
    prediction = predict_locally(pipeline.local, stripe, at, y, by_plane)
    west, north = read(maps, (at + WEST,)), read(maps, (at + NORTH,))

    is_coding = examples.spacing == 0
    is_kept = not is_coding and examples.seen % examples.spacing == 0
    if is_coding or is_kept:
        if is_coding:
            features = pipeline.learner.first.inputs[pipeline.learner.group]
        else:
            features = examples.features[examples.count]
        describe(features, stripe, at, x, y, prediction, by_plane, scale)
    if is_coding:
        run_network(pipeline.learner)
        outputs = pipeline.learner.last.outputs[pipeline.learner.group]
        set_mixture(pipeline.mixture, outputs, prediction, scale)
    for lane in range(start, stop):
        here = np.uint64(at + lane)
        value = int(maps[here + np.uint64(SOURCE * MAP_SIZE)])
        if is_coding:
            left, above = int(maps[np.uint64(at + lane + WEST)]), int(maps[np.uint64(at + lane + NORTH)])
            value = code_sample(pipeline.coder, pipeline.mixture, lane, left, above, stripe.highest, value)
        maps[here] = value
        column = x - SHEAR * lane
        if column == 0 or column == stripe.width - 1 or stripe.top + y + lane == 0:
            extend_border(stripe, column, y + lane)

    values = read(maps, (at,)) * inside
    residuals = (values - prediction) * inside
    write(maps, (at + RESIDUALS * MAP_SIZE,), residuals)
    fit_to_plane(pipeline.by_plane, values, residuals, scale, inside)
    fit_locally(pipeline.local, y, values - by_plane, scale, inside)
    if is_coding and pipeline.learner.learns:
        gradient = pipeline.learner.last.output_gradients[pipeline.learner.group]
        find_gradient(pipeline.mixture, gradient, values, west, north, scale, stripe.highest, inside)
        finish_group(pipeline.learner)
    if is_kept:
        facts = values, prediction, scale, west, north, inside, x - lanes * SHEAR, lanes + (stripe.top + y)
        for index in range(len(facts)):
            write(examples.facts, (examples.count, index, 0), facts[index])
        examples.count += 1
    examples.seen += 1
