"""The steady state of a random neural network, and its exact gradient.

Equation numbers are those of Gelenbe, Sungur, Cramer and Gelenbe's appendix. Entry [i, j] of a weight
matrix is the rate of spikes from neuron i to neuron j. A neuron with λ⁺ ≥ r + λ⁻ is saturated:
q = 1, and it passes no gradient back.
"""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from nnzoo.layers.precision import full_precision

MAX_ITERATIONS = 1000
_TOLERANCES = {torch.float64: 1e-12, torch.float32: 1e-6}


class NotConvergedWarning(RuntimeWarning):
    """The solver stopped before it found the steady state."""


def activity(excitation: Tensor, drain: Tensor) -> Tensor:
    """(4): q = λ⁺ / (r + λ⁻), where `drain` is the denominator. It is at most 1, and 0 with no excitation."""
    return excitation / torch.maximum(drain, excitation).clamp(min=torch.finfo(excitation.dtype).tiny)


def firing_rates(w_plus: Tensor, w_minus: Tensor) -> Tensor:
    """The part of r that the weights give: all that each neuron sends to others."""
    return (w_plus + w_minus).sum(-1)


def steady_state(
    excitation: Tensor,
    inhibition: Tensor,
    w_plus: Tensor,
    w_minus: Tensor,
    exit_rate: Tensor,
    tolerance: float | None = None,
    max_iterations: int = MAX_ITERATIONS,
) -> Tensor:
    """q [..., n] of a network of any topology, from the outside rates Λ and λ [..., n] and weights [n, n].

    `exit_rate` [n] is the rate at which each neuron's spikes leave the network: r(i) d(i). The solver stops
    when no q moves by `tolerance` times the largest, and warns with `NotConvergedWarning` otherwise.
    """
    tensors = _in_one_dtype(*torch.broadcast_tensors(excitation, inhibition), w_plus, w_minus, exit_rate)
    tolerance = _TOLERANCES[tensors[0].dtype] if tolerance is None else tolerance
    return SteadyState.apply(*tensors, tolerance, max_iterations)


def feed_forward(
    q: Tensor, w_plus: Tensor, w_minus: Tensor, rate: Tensor, excitation: Tensor | None = None
) -> Tensor:
    """From one layer's q [..., m], through weights [m, n], to the q of the next.

    `rate` [n] is that layer's r, plus any steady inhibition λ from outside; `excitation` [n] is its steady Λ.
    """
    excitation = torch.zeros_like(rate) if excitation is None else excitation
    return FeedForward.apply(*_in_one_dtype(q, w_plus, w_minus, rate, excitation))


class SteadyState(torch.autograd.Function):
    """Keeps only the fixed point, so its memory does not depend on the number of iterations."""

    @staticmethod
    def forward(
        ctx: Any,
        excitation: Tensor,
        inhibition: Tensor,
        w_plus: Tensor,
        w_minus: Tensor,
        exit_rate: Tensor,
        tolerance: float,
        max_iterations: int,
    ) -> Tensor:
        with full_precision(excitation.device):
            leak = firing_rates(w_plus, w_minus) + exit_rate + inhibition

            def step(q: Tensor) -> Tensor:
                return activity(excitation + q @ w_plus, leak + q @ w_minus)  # (4), (5)

            q, change = _iterate(step, torch.zeros_like(excitation), tolerance, max_iterations)
            if not change <= tolerance:
                message = (
                    f"q still moves by {change:.2g} after {max_iterations} iterations. Raise max_iterations."
                )
                warnings.warn(message, NotConvergedWarning, stacklevel=2)
            ctx.save_for_backward(q, leak + q @ w_minus, w_plus, w_minus)
        ctx.solver = tolerance, max_iterations
        return q

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_q: Tensor) -> tuple[Tensor | None, ...]:
        q, drain, w_plus, w_minus = ctx.saved_tensors
        with full_precision(q.device):
            gain = _gain(q, drain)
            grad_plus = gain * _solve_adjoint(grad_q, q, gain, w_plus, w_minus, *ctx.solver)
            grad_minus = -q * grad_plus
            grad_rate = _rows(grad_minus).sum(0)
            # The γ⁺ and γ⁻ of (8): a weight acts on its target, and through r on its source.
            grad_w_plus = _rows(q).T @ _rows(grad_plus) + grad_rate[:, None]
            grad_w_minus = _rows(q).T @ _rows(grad_minus) + grad_rate[:, None]
        return grad_plus, grad_minus, grad_w_plus, grad_w_minus, grad_rate, None, None


class FeedForward(torch.autograd.Function):
    """With no cycles, I − W is triangular by layers: there is nothing to solve in either direction."""

    @staticmethod
    def forward(
        ctx: Any, sources: Tensor, w_plus: Tensor, w_minus: Tensor, rate: Tensor, excitation: Tensor
    ) -> Tensor:
        with full_precision(sources.device):
            drain = rate + sources @ w_minus
            q = activity(excitation + sources @ w_plus, drain)
        ctx.save_for_backward(sources, q, drain, w_plus, w_minus)
        return q

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad_q: Tensor) -> tuple[Tensor | None, ...]:
        sources, q, drain, w_plus, w_minus = ctx.saved_tensors
        with full_precision(q.device):
            grad_plus = grad_q * _gain(q, drain)
            grad_minus = -q * grad_plus
            grad_sources = grad_plus @ w_plus.T + grad_minus @ w_minus.T if ctx.needs_input_grad[0] else None
            grad_weights = [_rows(sources).T @ _rows(grad) for grad in (grad_plus, grad_minus)]
        return grad_sources, *grad_weights, _rows(grad_minus).sum(0), _rows(grad_plus).sum(0)


def _solve_adjoint(
    grad_q: Tensor, q: Tensor, gain: Tensor, w_plus: Tensor, w_minus: Tensor, tolerance: float, most: int
) -> Tensor:
    """u with (I − W) u = ∂E/∂q for each sample, where W[i, j] = (w⁺[i, j] − w⁻[i, j] q[j]) / D[j]: (8).

    Relaxation takes O(n²) a step and never forms W. Where it is too slow, the system is factorised.
    """

    def step(u: Tensor) -> Tensor:
        return grad_q + (gain * u) @ w_plus.T - (gain * q * u) @ w_minus.T

    u, change = _iterate(step, grad_q, tolerance, most)
    if not change <= tolerance:
        coupling = (w_plus - w_minus * q[..., None, :]) * gain[..., None, :]
        solved, failed = torch.linalg.solve_ex(torch.eye(q.shape[-1]).to(q) - coupling, grad_q[..., None])
        if failed.any():
            message = "I − W is singular, so the gradient is not finite. Give the neurons an exit rate."
            warnings.warn(message, NotConvergedWarning, stacklevel=2)
        u = solved[..., 0]
    return u


def _iterate(
    step: Callable[[Tensor], Tensor], state: Tensor, tolerance: float, most: int
) -> tuple[Tensor, float]:
    """The fixed point of `step`, and how far the last iteration moved any sample, relative to its size."""
    change = 0.0 if state.is_meta or state.numel() == 0 else float("inf")
    for _ in range(most):
        if not change > tolerance:
            break
        state, before = step(state), state
        changes = (state - before).abs_().amax(-1) / state.abs().amax(-1)
        change = float(changes.nan_to_num_(0).max())  # an all-zero or NaN sample counts as converged
    return state, change


def _gain(q: Tensor, drain: Tensor) -> Tensor:
    """∂q/∂λ⁺: 1 / D, and 0 for a neuron that is saturated or has D = 0."""
    return torch.where((q < 1) & (drain > 0), drain.reciprocal(), 0)


def _rows(values: Tensor) -> Tensor:
    return values.reshape(-1, values.shape[-1])


def _in_one_dtype(*tensors: Tensor) -> list[Tensor]:
    """Half precision cannot resolve the fixed point."""
    dtype = torch.float64 if any(tensor.dtype == torch.float64 for tensor in tensors) else torch.float32
    return [tensor.to(dtype) for tensor in tensors]
