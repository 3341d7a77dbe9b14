"""The deployed restorer, from the weights and the constructor's arguments of the network that trains."""

from collections.abc import Mapping
from typing import Any

from nnzoo.runtime.layers.gated import CELL
from nnzoo.runtime.tiny_restorer.blind_enhancer import reach_of
from nnzoo.runtime.tiny_restorer.enhancer import TinyRestorer
from nnzoo.runtime.tiny_restorer.judge import Judge
from nnzoo.runtime.tiny_restorer.stage import Stage
from nnzoo.runtime.weights import Weights
from nnzoo.support.errors import check_sizes


def build(
    weights: Weights,
    coder: Mapping[str, Any],
    width: int,
    hidden: int,
    layers: int,
    coarse_width: int,
    coarse_layers: int,
    judge_width: int,
) -> TinyRestorer:
    """Of a `models.tiny_restorer.network.TinyRestorer`. Its `coder` plays no part in a repair."""
    check_sizes(
        width=width,
        hidden=hidden,
        layers=layers,
        coarse_width=coarse_width,
        coarse_layers=coarse_layers,
        judge_width=judge_width,
    )
    return TinyRestorer(
        Judge(weights.of("judge"), judge_width),
        Stage(weights.of("coarse"), 2, coarse_width, coarse_width, coarse_layers, 4 * width),
        Stage(weights.of("fine"), 1, width, hidden, layers, 3 * CELL**2),
        reach_of(layers, coarse_layers),
    )


BUILDERS = {"tiny_restorer": build}
