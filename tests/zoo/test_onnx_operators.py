"""`checked_onnx` compares each graph with PyTorch, so these ask only which way the exporter took."""

import pytest
import torch
from torch.export import ExportedProgram

from nnzoo.models.base import Graph
from nnzoo.zoo import onnx_operators
from nnzoo.zoo.onnx_graphs import checked_onnx

WEIGHT = torch.arange(16.0).view(2, 2, 2, 2)


def every_equal(rows):
    is_inside = (rows > 0.2) & (rows < 0.7)
    values = (3 - rows).square() * is_inside.to(rows) + (9 * rows).to(torch.int32) + torch.tensor([1.0, 2.0])
    values = values.clip(2, 15).mT.mT
    return torch.conv_transpose2d(values.T[None, :, :, None], WEIGHT, None, (2, 1), (0, 0), (1, 0))


def writes_through_a_view(rows):
    result = rows.clone()
    result[:, 0].add_(1)
    return result


@pytest.fixture
def is_decomposed(monkeypatch):
    calls, decompose = [], ExportedProgram.run_decompositions
    monkeypatch.setattr(
        ExportedProgram, "run_decompositions", lambda *each: calls.append(1) or decompose(*each)
    )

    def export(function):
        graph = Graph(function, lambda rows, _: torch.linspace(0, 1, 2 * rows).view(rows, 2), free_axes=(0,))
        assert checked_onnx(torch.nn.Identity(), graph, {})
        return bool(calls)

    return export


def test_operators_that_have_equals_need_no_decomposition(is_decomposed):
    assert not is_decomposed(every_equal)


def test_a_change_in_place_is_left_to_the_exporter(is_decomposed):
    assert is_decomposed(writes_through_a_view)


def test_the_exporter_takes_over_where_the_short_way_goes_wrong(is_decomposed, monkeypatch):
    aten = torch.ops.aten
    monkeypatch.setitem(
        onnx_operators._EQUALS, aten.square.default, lambda _, x: (aten.neg.default, (x,), {})
    )
    assert is_decomposed(torch.square)
