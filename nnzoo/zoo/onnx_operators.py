"""Sparing PyTorch's ONNX exporter its decomposition, which traces a graph twice more and doubles its time.

That step replaces the operators that have no ONNX form. The zoo's networks use few of them, and each of those
has an equal that can take its place in the traced graph.
"""

from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import torch
from torch.export import ExportedProgram
from torch.fx import Node

aten = torch.ops.aten

_Call = tuple[Any, tuple[Any, ...], dict[str, Any]]  # an operator, its arguments and its keywords


@contextmanager
def decomposing_only_if_needed() -> Iterator[None]:
    """Inside this, `torch.onnx.export` decomposes only a graph that `_EQUALS` cannot make ready."""
    decompose = ExportedProgram.run_decompositions

    def prepare(program: ExportedProgram, table: Any) -> ExportedProgram:
        calls = [node for node in program.graph.nodes if node.op == "call_function"]
        if not all(node.target in _EQUALS or _is_ready(node, table) for node in calls):
            return decompose(program, table)
        for node in calls:
            if node.target in _EQUALS:
                node.target, node.args, node.kwargs = _EQUALS[node.target](node, *node.args)
        program.graph.eliminate_dead_code()
        return program

    with mock.patch.object(ExportedProgram, "run_decompositions", prepare):
        yield


def _is_ready(node: Node, decomposed: Container[Any]) -> bool:
    """An ONNX graph changes no tensor in place. The bodies of loops and branches are left to the exporter."""
    schema = getattr(node.target, "_schema", None)
    has_body = any(each.op == "get_attr" for each in node.all_input_nodes)
    return node.target not in decomposed and not has_body and not (schema and schema.is_mutable)


def _cast(node: Node, tensor: Node, *_: Any) -> _Call:
    return aten._to_copy.default, (tensor,), {"dtype": node.meta["val"].dtype}


def _transposed(node: Node, tensor: Node) -> _Call:
    return aten.permute.default, (tensor, list(reversed(range(node.meta["val"].ndim)))), {}


def _subtracted_from(node: Node, tensor: Node, number: float, alpha: float = 1) -> _Call:
    return aten.sub.Tensor, (number, tensor), {"alpha": alpha} | node.kwargs


def _transposed_convolution(
    node: Node,
    inputs: Node,
    weight: Node,
    bias: Node | None = None,
    stride: Any = (1, 1),
    padding: Any = (0, 0),
    output_padding: Any = (0, 0),
    groups: int = 1,
    dilation: Any = (1, 1),
) -> _Call:
    settings = stride, padding, dilation, True, output_padding, groups
    return aten.convolution.default, (inputs, weight, bias, *settings), {}


_EQUALS: dict[Any, Callable[..., _Call]] = {
    aten.to.dtype: _cast,
    aten.to.device: _cast,
    aten.to.dtype_layout: _cast,
    aten.numpy_T.default: _transposed,
    aten.mT.default: lambda _, tensor: (aten.transpose.int, (tensor, -2, -1), {}),  # or else it is an Einsum
    aten.rsub.Scalar: _subtracted_from,
    aten.conv_transpose2d.input: _transposed_convolution,
    aten.clip.default: lambda node, *arguments: (aten.clamp.default, arguments, node.kwargs),
    aten.square.default: lambda _, tensor: (aten.mul.Tensor, (tensor, tensor), {}),
    aten.__and__.Tensor: lambda _, *tensors: (aten.bitwise_and.Tensor, tensors, {}),
    aten.detach_.default: lambda _, tensor: (aten.detach.default, (tensor,), {}),
}
