"""`GraphedLoss`, with a CUDA graph imitated on the CPU. `make test-gpu` runs a real one."""

import copy
from contextlib import nullcontext
from unittest.mock import Mock

import pytest
import torch
from torch import nn
from torch.utils._python_dispatch import TorchDispatchMode

import nnzoo
from nnzoo.layers.cuda_graph import GraphedLoss


class RecordedOperations(TorchDispatchMode):
    """As a CUDA graph does, it repeats each operation on the same memory, without the caller's Python."""

    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        if operation.overloadpacket is torch.ops.aten._local_scalar_dense:
            raise RuntimeError("operation not permitted when stream is capturing")
        result = operation(*args, **kwargs or {})
        self.calls.append((operation, args, kwargs or {}, result))
        return result

    @torch.no_grad()
    def replay(self):
        for operation, args, kwargs, result in self.calls:
            if not operation.is_view:
                result.copy_(operation(*args, **kwargs))


@pytest.fixture(autouse=True)
def imitated_graphs(monkeypatch):
    monkeypatch.setattr(torch.cuda, "CUDAGraph", RecordedOperations)
    monkeypatch.setattr(torch.cuda, "graph", lambda graph, **_: graph)
    monkeypatch.setattr(torch.cuda, "stream", nullcontext)
    for name in ("Stream", "current_stream"):
        monkeypatch.setattr(torch.cuda, name, Mock())


class Counting(nn.Module):
    def __init__(self):
        super().__init__()
        self.layer, self.unused = nn.Linear(3, 2), nn.Parameter(torch.ones(1))
        self.register_buffer("steps", torch.zeros(()))
        self.scale, self.calls = 1, 0

    def loss_of(self, batch):
        self.calls += 1
        self.steps += 1
        loss = self.scale * self.steps.clone() * self.layer(batch[0]).square().mean()
        return loss, {"half": loss.detach() / 2}


def gradients_of(network):
    return {name: weight.grad for name, weight in network.named_parameters() if weight.grad is not None}


@pytest.mark.parametrize("change", ["nothing", "shape", "setting", "frozen", "moved"])
def test_replayed_steps_are_the_plain_ones(change):
    torch.manual_seed(0)
    plain, graphed = Counting(), GraphedLoss()
    replayed = copy.deepcopy(plain)
    batches = [(torch.randn(5 if change == "shape" and step >= 4 else 4, 3),) for step in range(8)]

    def steps_of(network, loss_of):
        results = [loss_of(batch) for batch in batches[:4]]
        network.scale = 3 if change == "setting" else 1
        network.layer.bias.requires_grad_(True)
        if change == "moved":
            network.layer.weight.data = 2 * network.layer.weight.data
        results += [loss_of(batch) for batch in batches[4:]]
        sum(index * loss for index, (loss, _) in enumerate(results)).backward()
        return results, gradients_of(network), network.steps

    for network in (plain, replayed):
        network.layer.bias.requires_grad_(change != "frozen")
    found = steps_of(replayed, lambda batch: graphed(replayed.loss_of, replayed, batch, replayed.scale))
    torch.testing.assert_close(found, steps_of(plain, plain.loss_of))
    assert replayed.calls == (3 if change == "nothing" else 6)  # two warm-ups, and the recording


def test_a_loss_that_reads_a_value_is_refused():
    network = Counting()

    def loss_of(batch):
        loss, terms = network.loss_of(batch)
        return loss / loss.item(), terms

    with pytest.raises(nnzoo.UsageError, match="cannot be a CUDA graph"):
        GraphedLoss()(loss_of, network, (torch.ones(2, 3),), None)
