"""A loss and its gradient as one CUDA graph. A small network's kernels take less time than their launches."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from nnzoo.layers.constants import copied_constants
from nnzoo.support.errors import UsageError

_WARM_UPS = 2  # they copy the constants to the GPU and let its libraries allocate, which no graph may do

_MOST_GRAPHS = 3  # each keeps the memory of a whole step

Terms = dict[str, Tensor]
LossFunction = Callable[[tuple[Tensor, ...]], tuple[Tensor, Terms]]


class GraphedLoss:
    """Records the kernels of a loss once, and replays them for later batches."""

    def __init__(self) -> None:
        self._recordings: dict[Hashable, _Recording] = {}

    def __call__(
        self, loss_of: LossFunction, network: nn.Module, batch: Sequence[Tensor], settings: Hashable
    ) -> tuple[Tensor, Terms]:
        """As `loss_of(batch)`, which gives the loss and its terms.

        That may read `network` and update its buffers in place, but must copy nothing to or from the CPU. Its
        Python runs again only for other `settings` or shapes, or when a weight is frozen, unfrozen or moved.
        """
        weights = tuple((each.data_ptr(), each.requires_grad) for each in network.parameters())
        key = settings, tuple(each.shape for each in batch), weights
        if key not in self._recordings:
            if len(self._recordings) == _MOST_GRAPHS:
                self.clear()
            self._recordings[key] = _Recording(loss_of, network, batch)
        return self._recordings[key].replay(batch)

    def clear(self) -> None:
        """Free the graphs' memory."""
        self._recordings.clear()


class _Recording:
    def __init__(self, loss_of: LossFunction, network: nn.Module, batch: Sequence[Tensor]) -> None:
        self._batch = tuple(each.clone() for each in batch)
        caller = _Caller(loss_of, network)
        trained = {name: each for name, each in caller.named_parameters() if each.requires_grad}

        def run() -> tuple[Tensor, Terms, dict[nn.Parameter, Tensor]]:
            # Autograd may tie a weight to the default stream, which cannot be recorded, but not its alias.
            aliases = {name: each.detach().requires_grad_() for name, each in trained.items()}
            loss, terms = torch.func.functional_call(caller, aliases, (self._batch,))
            with torch.autocast("cuda", enabled=False):
                gradients = torch.autograd.grad(loss, [*aliases.values()], allow_unused=True)
            pairs = zip(trained.values(), gradients, strict=True)
            used = {weight: each.contiguous() for weight, each in pairs if each is not None}
            return loss.detach(), terms, used

        buffers = [each.clone() for each in network.buffers()]
        stream, self._graph = torch.cuda.Stream(), torch.cuda.CUDAGraph()
        stream.wait_stream(torch.cuda.current_stream())
        with torch.cuda.stream(stream):
            for _ in range(_WARM_UPS):
                run()
        torch.cuda.current_stream().wait_stream(stream)
        try:
            # A DataLoader's thread may pin memory meanwhile.
            with torch.cuda.graph(self._graph, stream=stream, capture_error_mode="thread_local"):
                self._loss, self._terms, self._gradients = run()
        except torch.OutOfMemoryError:
            raise
        except RuntimeError as error:
            raise UsageError(
                "this step cannot be a CUDA graph: its network or its loss may copy to or from the CPU, as "
                "`.item()` does. Leave out module.cuda_graph."
            ) from error
        for buffer, before in zip(network.buffers(), buffers, strict=True):
            buffer.copy_(before)
        self._constants = copied_constants()

    def replay(self, batch: Sequence[Tensor]) -> tuple[Tensor, Terms]:
        """It gives copies, because the next replay overwrites the results."""
        for recorded, given in zip(self._batch, batch, strict=True):
            recorded.copy_(given)
        self._graph.replay()
        gradients = torch._foreach_mul([*self._gradients.values()], 1)
        loss = _KnownGradient.apply(self._loss, gradients, *self._gradients)
        return loss, {name: term.clone() for name, term in self._terms.items()}


class _Caller(nn.Module):
    def __init__(self, function: Callable[..., Any], network: nn.Module) -> None:
        super().__init__()
        self.function, self.network = function, network

    def forward(self, batch: tuple[Tensor, ...]) -> Any:
        return self.function(batch)


class _KnownGradient(torch.autograd.Function):
    """Hands the gradient to autograd, so that accumulation, clipping and DDP work as they do otherwise."""

    @staticmethod
    def forward(context: Any, loss: Tensor, gradients: tuple[Tensor, ...], *weights: Tensor) -> Tensor:
        context.gradients = gradients
        return loss.clone()

    @staticmethod
    def backward(context: Any, scale: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *torch._foreach_mul(context.gradients, scale)
