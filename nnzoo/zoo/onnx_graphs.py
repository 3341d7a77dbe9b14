"""ONNX export, checked against PyTorch at sizes other than the one that was traced."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch
from torch import Tensor, nn

from nnzoo.models.base import Graph, Network
from nnzoo.support.errors import NnzooError
from nnzoo.zoo.onnx_operators import decomposing_only_if_needed

_TRACED_SIZE = (101, 139)
_CHECKED_SIZES = ((1, 1), (64, 32), (45, 203))
_TOLERANCE = 1e-3  # a quarter of a grey level
_LEAST_SHARE_AFTER_ROUNDING = 0.7  # of the samples that must agree. One latent at a tie moves a whole patch


class _Method(nn.Module):
    def __init__(self, network: Network, graph: Graph) -> None:
        super().__init__()
        self.network = network
        self.function = graph.function

    def forward(self, inputs: Any, more: list[Tensor]) -> Any:
        return self.function(inputs, *more)


@torch.no_grad()
def checked_onnx(network: Network, graph: Graph, metadata: dict[str, str]) -> bytes:
    """The ONNX file of one graph, once onnxruntime has been seen to agree with PyTorch on it."""
    # The exporter's longer way takes more operators, and has the last word on any fault.
    with suppress(Exception), decomposing_only_if_needed():
        return _checked_onnx(network, graph, metadata)
    return _checked_onnx(network, graph, metadata)


def _checked_onnx(network: Network, graph: Graph, metadata: dict[str, str]) -> bytes:
    example = graph.example(*_TRACED_SIZE)
    with _quiet():
        program = torch.onnx.export(
            _Method(network, graph).eval(),
            (example, list(graph.fixed_inputs.values())),
            input_names=[*_several(graph.input_name), *graph.fixed_inputs],
            output_names=list(_several(graph.output_name)),
            dynamic_shapes=(
                _free_axes(example, graph),
                [None] * len(graph.fixed_inputs),
            ),
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    proto = program.model_proto
    tidy(proto.graph)
    onnx.helper.set_model_props(proto, metadata)
    data = proto.SerializeToString()
    _compare(data, graph)
    return data


def tidy(graph: onnx.GraphProto) -> None:
    """Remove the stack traces, with the exporting machine's paths, and constants that nothing reads."""
    read = {output.name for output in graph.output}
    for node in _nodes(graph):
        del node.metadata_props[:]
        read.update(node.input)
    for unread in [each for each in graph.initializer if each.name not in read]:
        graph.initializer.remove(unread)  # onnxruntime would warn of it at every load


def _nodes(graph: onnx.GraphProto) -> Iterator[onnx.NodeProto]:
    """With those inside its loops."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from _nodes(attribute.g)


def _free_axes(example: Tensor | tuple[Tensor, ...], graph: Graph) -> Any:
    """Of several inputs, one may lack an axis or have a fixed size, as a latent of a whole picture does."""
    if isinstance(example, Tensor):
        return dict.fromkeys(graph.free_axes, torch.export.Dim.DYNAMIC)
    return tuple(
        {axis: torch.export.Dim.AUTO for axis in graph.free_axes if axis < each.ndim} for each in example
    )


def _compare(data: bytes, graph: Graph) -> None:
    session = onnxruntime.InferenceSession(data, providers=["CPUExecutionProvider"])
    for height, width in _CHECKED_SIZES:
        name = _disagreeing_output(session, graph, height, width)
        if name and graph.rounds:  # through a context, one latent at a tie moves all that follow it
            name = _disagreeing_output(session, graph, height, width + 1)
        if name:
            raise NnzooError(
                f"onnxruntime and PyTorch disagree on '{name}' for a picture of {(height, width)}, "
                "so nothing was written. Export to .safetensors instead."
            )


def _disagreeing_output(session: Any, graph: Graph, height: int, width: int) -> str | None:
    example, share = graph.example(height, width), _LEAST_SHARE_AFTER_ROUNDING if graph.rounds else 1
    inputs = dict(zip(_several(graph.input_name), _several(example), strict=True)) | graph.fixed_inputs
    outputs = _several(graph.function(example, *graph.fixed_inputs.values()))
    found = session.run(None, {name: tensor.numpy() for name, tensor in inputs.items()})
    for name, actual, expected in zip(_several(graph.output_name), found, outputs, strict=True):
        if (
            actual.shape != expected.shape
            or np.isclose(actual, expected.numpy(), _TOLERANCE, _TOLERANCE * graph.unit).mean() < share
        ):
            return name
    return None


def _several(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


@contextmanager
def _quiet() -> Iterator[None]:
    """Silence the exporter's logs, warnings and printing about its internals."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"), redirect_stdout(io.StringIO()):
            yield
    finally:
        logging.disable(before)
