"""The ways in which a learned codec's `decode` gets its latents: rounded, estimated, written or read."""

from collections.abc import Mapping, Sequence

from torch import Tensor

from nnzoo.bitstream.fields import Cursor, varints
from nnzoo.layers.entropy_models import FactorizedPrior, GaussianConditional
from nnzoo.support.errors import UsageError, unknown

EntropyModel = FactorizedPrior | GaussianConditional


class Latents:
    """What `LearnedCodec.encode` gave, as the decoder may have it: one latent at a time, and rounded."""

    def __init__(self, names: Sequence[str]) -> None:
        self._left = list(names)

    def take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        """The latent `name`, quantised and coded by `model`. A Gaussian one needs its scales and means."""
        if name not in self._left:
            raise unknown("latent, or one that was taken before:", name, self._left)
        self._left.remove(name)
        return self._take(name, model, *conditions, **named)

    def check_all_taken(self) -> None:
        """Raise UsageError if `decode` has left one out."""
        if self._left:
            raise UsageError(f"encode gives the latent '{self._left[0]}', which decode never takes")

    def _take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        raise NotImplementedError


class RoundedLatents(Latents):
    """For a reconstruction alone."""

    def __init__(self, values: Mapping[str, Tensor]) -> None:
        super().__init__(list(values))
        self._values = values

    def _take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        return model.quantise(self._values[name], *conditions, **named)


class EstimatedLatents(RoundedLatents):
    """Gathers their `likelihoods`."""

    def __init__(self, values: Mapping[str, Tensor]) -> None:
        super().__init__(values)
        self.likelihoods: dict[str, Tensor] = {}

    def _take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        rounded, self.likelihoods[name] = model(self._values[name], *conditions, **named)
        return rounded


class WrittenLatents(RoundedLatents):
    """Gathers their `data`: each one's bytes after their length."""

    def __init__(self, values: Mapping[str, Tensor]) -> None:
        super().__init__(values)
        self.data = b""

    def _take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        data = model.compress(self._values[name], *conditions, **named)
        self.data += varints(len(data)) + data
        return _decoded(data, self._values[name].shape, model, *conditions, **named)


class ReadLatents(Latents):
    """Reads what `WrittenLatents` gathered."""

    def __init__(self, cursor: Cursor, shapes: Mapping[str, Sequence[int]]) -> None:
        super().__init__(list(shapes))
        self._cursor, self._shapes = cursor, shapes

    def _take(self, name: str, model: EntropyModel, *conditions: Tensor, **named: Tensor) -> Tensor:
        data = self._cursor.take(self._cursor.varint("a latent's length"))
        return _decoded(data, self._shapes[name], model, *conditions, **named)


def _decoded(
    data: bytes, shape: Sequence[int], model: EntropyModel, *conditions: Tensor, **named: Tensor
) -> Tensor:
    """The encoder decodes too, so that later layers get the decoder's very tensor, in its memory layout."""
    if isinstance(model, FactorizedPrior):
        return model.decompress(data, shape)
    return model.decompress(data, *conditions, **named)
