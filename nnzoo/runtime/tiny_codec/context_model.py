"""The context model as it is deployed: activations are integers, and weights are integers over a power of 2.

They are held in float32, and multiplied in 16 bits where the sizes allow. No sum can pass 2**24, so every sum
is exact in whatever order it is added, and every machine finds the same scales. The means choose no table,
and need not be exact. `layers.context_model` is the form that trains.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from nnzoo.runtime.kernels.parallel import parallel_for
from nnzoo.runtime.kernels.products import BATCH, panels_of
from nnzoo.runtime.tiny_codec import bands, block_means
from nnzoo.runtime.tiny_codec import context_loops as loops
from nnzoo.runtime.tiny_codec.coefficients import BandCoder, BandPrediction, CodedBand
from nnzoo.runtime.tiny_codec.context_gradient import Activations, ContextGradient
from nnzoo.runtime.tiny_codec.context_loops import COMPANDED, LARGEST_COMPANDED, LIMIT, STATE_ONE, Band, Layer
from nnzoo.runtime.weights import Weights
from nnzoo.support.arrays import Float32Array, Int32Array
from nnzoo.support.errors import check_range

STARTING_INPUTS = 4 * 3 + 1  # the differences to four neighbours in three planes, and the coarseness
SIDE_SCALES = (STATE_ONE, STATE_ONE // 2)  # from a block's side information to its inputs

_EXACT = 2**24  # float32 holds every integer up to it
_FEWEST_BLOCKS = 4 * BATCH  # per thread


class IntegerContext:
    """Predicts each band of a tile from the bands before it."""

    is_exact = True

    def __init__(self, weights: Weights, width: int, hidden: int, shared: int, side_inputs: int = 0) -> None:
        check_range("context_shared", shared, 1, width, whole=True)
        self._start = _in_panels(*weights.linear("start", width, STARTING_INPUTS + side_inputs))
        sizes = list(enumerate(2 * size + 2 for size in bands.SIZES))
        shapes = {"expand": (hidden, width + 4 * shared), "project": (width, hidden)}
        shapes |= {f"predict.{band}": (size, width) for band, size in sizes}
        shapes |= {f"absorb.{band}": (width, size) for band, size in sizes[:-1]}
        layers = {name: weights.linear(name, *shape) for name, shape in shapes.items()}
        self._expand, self._project = _in_panels(*layers["expand"]), _in_panels(*layers["project"])
        self._predict = [_in_panels(*layers[f"predict.{band}"]) for band, _ in sizes]
        self._update = [_by_sign(*layers[f"absorb.{band}"]) for band, _ in sizes[:-1]]
        self._keep = np.rint(weights.take("keep", len(self._update), width) * 1024).clip(-4096, 4096) / 1024
        self._shared, self._matrices = shared, {name: weight for name, (weight, _) in layers.items()}

    def code_coefficients(
        self,
        coder: BandCoder,
        coarseness: int,
        side_info: Int32Array | None = None,
        predict_luma: Callable[[int, list[Float32Array]], Float32Array | None] | None = None,
        activations: list[Activations] | None = None,
    ) -> list[Float32Array]:
        """The decoded coefficients of a tile, in steps and as `bands.split` gives them.

        `coder` chooses or reads each band. `coarseness` is from -100 to 100. `side_info` [h, w, 2] and
        `predict_luma` are as in the form that trains. Each band's are appended to any `activations`.
        """
        rows, columns = coder.block_means.shape[:2]
        blocks = rows * columns
        decoded = [(coder.block_means * block_means.STEP).astype(np.float32)]
        inputs = _starting_inputs(coder.block_means, coarseness)
        if side_info is not None:
            inputs = np.hstack([inputs, (side_info * SIDE_SCALES).reshape(blocks, -1)], dtype=np.float32)
        state = loops.first_state(inputs, self._start)
        mixed, before = np.empty_like(state), _empty_band(blocks, 0, 0)
        mix = partial(loops.mix_neighbours, state, (rows, columns), self._expand, self._project, mixed)
        for index, (size, luma_size) in enumerate(zip(bands.SIZES, bands.LUMA_SIZES, strict=True)):
            band = _empty_band(blocks, size, luma_size)
            shape = (rows, columns, size)
            parallel_for(
                [mix, partial(loops.predict, mixed, self._predict[index], before, band)],
                blocks,
                _FEWEST_BLOCKS,
            )
            if predict_luma and (from_pixels := predict_luma(index, decoded)) is not None:
                band.values.reshape(shape)[..., :luma_size] += from_pixels
            points = coder.code_band(
                BandPrediction(index, band.values.reshape(shape), band.scales.reshape(shape))
            )
            band = band._replace(points=points.reshape(blocks, size))
            if activations is not None:
                kept: list[np.ndarray] = [state.copy(), mixed.copy(), band.scales, band.values]
                activations.append(Activations(*(each.reshape(rows, columns, -1) for each in kept)))
            if index < len(self._update):
                update = partial(
                    loops.update_state, mixed, self._update[index], self._keep[index], before, band, state
                )
                parallel_for([update], blocks, _FEWEST_BLOCKS)
            np.add(band.values, band.points, band.values, dtype=np.float32)
            decoded.append(band.values.reshape(shape))
            before = band
        return decoded

    def gradient(
        self, means: np.ndarray, coarseness: int, side_info: Int32Array, coded: list[CodedBand]
    ) -> list[Float32Array]:
        """As `Context.gradient`."""
        activations: list[Activations] = []
        self.code_coefficients(_Replay(means, coded), coarseness, side_info, activations=activations)
        return self._gradient(coded, activations)

    @cached_property
    def _gradient(self) -> ContextGradient:
        return ContextGradient(self._matrices, self._keep, self._shared, self._expand, self._predict)


class _Replay:
    """A `BandCoder` whose points are known."""

    def __init__(self, means: np.ndarray, coded: list[CodedBand]) -> None:
        self.block_means, self._coded = means, coded

    def code_band(self, prediction: BandPrediction) -> Int32Array:
        return np.rint(self._coded[prediction.index].points).astype(np.int32)


def in_integers(weight: Float32Array, bias: Float32Array) -> tuple[Float32Array, Float32Array]:
    """A linear layer, rounded. Each row is on the finest grid at which its largest sum stays exact."""
    fine = np.rint(weight.astype(np.float64) * 2**20)
    room = _EXACT // (LIMIT * STATE_ONE) - weight.shape[1]  # rounding may add a half to each weight
    _, coarser = np.frexp(np.abs(fine).sum(1, keepdims=True) / room)
    grid = np.ldexp(1.0, coarser.clip(0, 60))
    return (np.rint(fine / grid) * grid / 2**20).astype(np.float32), np.rint(bias * STATE_ONE)


def _starting_inputs(means: np.ndarray, coarseness: int) -> Float32Array:
    """[blocks, STARTING_INPUTS], in integers."""
    edged = np.pad(means, ((1, 1), (1, 1), (0, 0)), "edge")
    neighbours = edged[:-2, 1:-1], edged[2:, 1:-1], edged[1:-1, :-2], edged[1:-1, 2:]
    differences = np.concatenate([beside - means for beside in neighbours], -1)
    slopes = np.rint(differences).astype(np.int32).reshape(-1, STARTING_INPUTS - 1)
    features = np.sign(slopes) * COMPANDED[np.abs(slopes).clip(max=LARGEST_COMPANDED)]
    return np.column_stack([features, np.full(len(features), coarseness)]).astype(np.float32, order="C")


def _in_panels(weight: Float32Array, bias: Float32Array) -> Layer:
    weight, bias = in_integers(weight, bias)
    return Layer(panels_of(weight, "int16"), bias)


def _by_sign(weight: Float32Array, bias: Float32Array) -> Layer:
    """[size + 2, 2, width]: the weights of each input's magnitude, if it is positive and if negative."""
    weight, bias = in_integers(weight, bias)
    size = weight.shape[1] // 2 - 1
    features, magnitudes, correlations = np.split(weight.T, [size, 2 * size])
    odd = np.concatenate([features, correlations])
    even = np.concatenate([magnitudes, 0 * correlations])
    return Layer(np.ascontiguousarray(np.stack([even + odd, even - odd], 1)), bias)


def _empty_band(blocks: int, size: int, luma_size: int) -> Band:
    shape = blocks, size
    return Band(np.empty(shape, np.uint8), np.empty(shape, np.float32), np.empty(shape, np.int32), luma_size)
