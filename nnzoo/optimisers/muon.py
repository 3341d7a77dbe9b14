"""Muon: momentum whose update of each weight matrix is made orthogonal. Other parameters take Adam's."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

# Newton and Schulz's quintic, with coefficients for each step that drive small singular values up fastest.
_ITERATIONS = (
    (4.08, -6.89, 2.93),
    (3.95, -6.30, 2.64),
    (3.74, -5.59, 2.30),
    (2.88, -3.14, 1.20),
    (2.84, -3.05, 1.20),
)
_MOMENTUM = 0.9
_BETA2 = 0.99
_ADAM_SHARE = 0.1  # of the learning rate
_PADDING = 128  # matrices whose sides round up to the same multiples of this share a batch


def orthogonalise(matrix: Tensor) -> Tensor:
    """The matrix with the same singular vectors, and singular values near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalise(matrix.T).T
    return _newton_schulz(matrix / (matrix.norm() + 1e-12))


def orthogonalise_together(matrices: Sequence[Tensor]) -> list[Tensor]:
    """As `orthogonalise` of each, in a few batches: a GPU is slower to launch a small product than to do it.

    The zeros that pad a matrix to its batch's shape stay zeros, and change nothing else.
    """
    results = [torch.empty_like(matrix) for matrix in matrices]
    by_shape = defaultdict(list)
    for matrix, result in zip(matrices, results, strict=True):
        shape = tuple(_PADDING * math.ceil(side / _PADDING) for side in sorted(matrix.shape))
        by_shape[shape].append((matrix.T, result.T) if len(matrix) > matrix.shape[1] else (matrix, result))
    for shape, pairs in by_shape.items():
        batch = pairs[0][0].new_zeros(len(pairs), *shape)
        corners = [batch[index, : len(wide), : wide.shape[1]] for index, (wide, _) in enumerate(pairs)]
        torch._foreach_copy_(corners, [wide for wide, _ in pairs])
        batch.copy_(_newton_schulz(batch / (torch.linalg.matrix_norm(batch, keepdim=True) + 1e-12)))
        torch._foreach_copy_([result for _, result in pairs], corners)
    return results


def _newton_schulz(wide: Tensor) -> Tensor:
    """Of one matrix or a batch of them, each of norm 1 and with no more rows than columns."""
    add_product = torch.addmm if wide.ndim == 2 else torch.baddbmm
    for a, b, c in _ITERATIONS:
        gram = wide @ wide.mT
        wide = add_product(wide, add_product(gram, gram, gram, beta=b, alpha=c), wide, beta=a)
    return wide


class Muon(torch.optim.Optimizer):
    """Torch's Muon takes no convolution weights, and works in bfloat16, which most CPUs only emulate."""

    def __init__(
        self, matrices: Iterable[Tensor], others: Iterable[Tensor], lr: float, weight_decay: float
    ) -> None:
        groups = [
            {"params": list(matrices), "orthogonal": True},
            {"params": list(others), "orthogonal": False},
        ]
        super().__init__(groups, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        loss = closure() if closure else None
        for group in self.param_groups:
            if weights := [weight for weight in group["params"] if weight.grad is not None]:
                self._step_group(weights, group)
        return loss

    @torch.no_grad()
    def _step_group(self, weights: list[Any], group: dict[str, Any]) -> None:
        """Each `_foreach` operation is one launch on a GPU, and a plain loop on the CPU."""
        grads, states = [weight.grad for weight in weights], [self.state[weight] for weight in weights]
        for state in states:
            state["step"] = state.get("step", 0) + 1
        momenta = _running_means(states, "momentum", grads, _MOMENTUM)
        if group["orthogonal"]:
            updates = _orthogonal_updates(torch._foreach_lerp(grads, momenta, _MOMENTUM))
            torch._foreach_mul_(weights, 1 - group["lr"] * group["weight_decay"])
        else:
            squares = _running_means(states, "squares", torch._foreach_mul(grads, grads), _BETA2)
            updates = _adam_updates(momenta, squares, [state["step"] for state in states])
        torch._foreach_sub_(weights, updates, alpha=group["lr"])


def _running_means(
    states: list[dict[str, Any]], key: str, values: Sequence[Tensor], decay: float
) -> list[Tensor]:
    for state, value in zip(states, values, strict=True):
        if key not in state:
            state[key] = torch.zeros_like(value)
    means = [state[key] for state in states]
    torch._foreach_lerp_(means, list(values), 1 - decay)
    return means


def _orthogonal_updates(directions: Sequence[Tensor]) -> list[Tensor]:
    matrices = [direction.flatten(1) for direction in directions]
    is_on_cpu = matrices[0].device.type == "cpu"
    results = [*map(orthogonalise, matrices)] if is_on_cpu else orthogonalise_together(matrices)
    torch._foreach_mul_(results, [max(1, len(each) / each.shape[1]) ** 0.5 for each in results])
    return [result.view(direction.shape) for result, direction in zip(results, directions, strict=True)]


def _adam_updates(momenta: list[Tensor], squares: list[Tensor], steps: list[int]) -> list[Tensor]:
    sizes = torch._foreach_sqrt(torch._foreach_div(squares, [1 - _BETA2**step for step in steps]))
    updates = torch._foreach_mul(momenta, [_ADAM_SHARE / (1 - _MOMENTUM**step) for step in steps])
    return list(torch._foreach_div(updates, torch._foreach_add(sizes, 1e-8)))
