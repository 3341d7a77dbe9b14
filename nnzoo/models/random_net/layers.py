"""Random neural networks as modules, for any task, and the rules that keep their weights non-negative."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from nnzoo.models.random_net.functional import (
    MAX_ITERATIONS,
    activity,
    feed_forward,
    firing_rates,
    steady_state,
)
from nnzoo.support.errors import UsageError, check_choice, check_range

RULES = ("clip", "backtrack")


class Synapses(nn.Module):
    """The excitatory and inhibitory rates [sources, targets]. A source starts with a firing rate near 1."""

    def __init__(self, sources: int, targets: int) -> None:
        super().__init__()
        self.w_plus = nn.Parameter(torch.rand(sources, targets) / targets)
        self.w_minus = nn.Parameter(torch.rand(sources, targets) / targets)

    def forward(self) -> tuple[Tensor, Tensor]:
        _check_rates(
            "a weight is negative. Call keep_non_negative(model, optimizer) before training",
            *self.parameters(),
        )
        return self.w_plus, self.w_minus

    def extra_repr(self) -> str:
        return "{} to {}".format(*self.w_plus.shape)


class RecurrentRandomNetwork(nn.Module):
    """`neurons` that may all signal each other, or only where the boolean `topology[source, target]` is true.

    `exit_rate`, one number or one for each neuron, is the rate at which its spikes leave the network. By
    default no neuron signals itself. `tolerance` and `max_iterations` are those of `functional.steady_state`.

    Raises:
        UsageError: `topology` is not [neurons, neurons], or an exit rate is negative.
    """

    topology: Tensor
    exit_rate: Tensor

    def __init__(
        self,
        neurons: int,
        topology: Tensor | None = None,
        exit_rate: float | Tensor = 1.0,
        tolerance: float | None = None,
        max_iterations: int = MAX_ITERATIONS,
    ) -> None:
        super().__init__()
        check_range("neurons", neurons, 1, math.inf, whole=True)
        topology = ~torch.eye(neurons, dtype=torch.bool) if topology is None else topology.bool()
        if topology.shape != (neurons, neurons):
            raise UsageError(f"topology must be [{neurons}, {neurons}], not {list(topology.shape)}")
        self.synapses = Synapses(neurons, neurons)
        self.register_buffer("topology", topology)
        self.register_buffer("exit_rate", torch.zeros(neurons) + exit_rate)
        _check_rates("exit_rate cannot be negative", self.exit_rate)
        self.tolerance, self.max_iterations = tolerance, max_iterations

    def weights(self) -> tuple[Tensor, Tensor]:
        """The excitatory and the inhibitory weights [n, n], zero where the topology has no link."""
        w_plus, w_minus = self.synapses()
        return w_plus * self.topology, w_minus * self.topology

    def firing_rates(self) -> Tensor:
        """Each neuron's rate [n]: the sum of its outgoing weights, and its exit rate."""
        return firing_rates(*self.weights()) + self.exit_rate

    def forward(self, excitation: Tensor, inhibition: Tensor | None = None) -> Tensor:
        """From the outside rates Λ and λ [..., neurons] to each neuron's probability of being excited.

        Raises:
            UsageError: `excitation` has another shape, or an input or a weight is negative.
        """
        outside = _outside_rates(excitation, inhibition, len(self.exit_rate))
        return steady_state(*outside, *self.weights(), self.exit_rate, self.tolerance, self.max_iterations)


class FeedForwardRandomNetwork(nn.Module):
    """Layers of `sizes` neurons. The last fires at `exit_rate`, and the others at the sum of their weights.

    `background` is a steady excitation Λ of the last layer, from which inhibition can then subtract.
    """

    exit_rate: Tensor
    background: Tensor

    def __init__(self, sizes: Sequence[int], exit_rate: float = 1.0, background: float = 0.0) -> None:
        super().__init__()
        check_range("the number of layers", len(sizes), 2, math.inf)
        for size in sizes:
            check_range("a layer's size", size, 1, math.inf, whole=True)
        check_range("exit_rate", exit_rate, 0, math.inf)
        check_range("background", background, 0, math.inf)
        self.sizes = tuple(sizes)
        self.synapses = nn.ModuleList(itertools.starmap(Synapses, itertools.pairwise(sizes)))
        self.register_buffer("exit_rate", torch.full((sizes[-1],), float(exit_rate)))
        self.register_buffer("background", torch.full((sizes[-1],), float(background)))

    def firing_rates(self, layer: int) -> Tensor:
        """[sizes[layer]]: the sums of the neurons' outgoing weights; for the last layer, `exit_rate`."""
        return (
            firing_rates(*self.synapses[layer].parameters()) if layer < len(self.synapses) else self.exit_rate
        )

    def propagate(self, q: Tensor, start: int = 0, stop: int | None = None) -> Tensor:
        """From the q [..., sizes[start]] of layer `start` to that of layer `stop`, by default the last."""
        for layer in range(start, len(self.synapses) if stop is None else stop):
            background = self.background if layer == len(self.synapses) - 1 else None
            w_plus, w_minus = self.synapses[layer]()
            q = feed_forward(q, w_plus, w_minus, self.firing_rates(layer + 1), background)
        return q

    def forward(self, excitation: Tensor, inhibition: Tensor | None = None) -> Tensor:
        """From the outside rates Λ and λ [..., sizes[0]] to the last layer's q [..., sizes[-1]], in [0, 1].

        Raises:
            UsageError: `excitation` has another shape, or an input or a weight is negative.
        """
        excitation, inhibition = _outside_rates(excitation, inhibition, self.sizes[0])
        return self.propagate(activity(excitation, self.firing_rates(0) + inhibition))


def keep_non_negative(model: nn.Module, optimizer: torch.optim.Optimizer, rule: str = "clip") -> None:
    """Make each step of `optimizer` keep the weights of the random networks in `model` non-negative.

    Where a step would make a weight negative, `clip` sets it to zero (the paper's rule a), and `backtrack`
    halves that weight's step until it does not (rule b). Any other `rule` is a UsageError.
    """
    check_choice("rule", rule, RULES)
    weights = [
        weight for part in model.modules() if isinstance(part, Synapses) for weight in part.parameters()
    ]
    before: list[Tensor] = []

    def remember(*_: Any) -> None:
        before[:] = [weight.detach().clone() for weight in weights]

    @torch.no_grad()
    def repair(*_: Any) -> None:
        for weight, old in zip(weights, before, strict=False):
            fall = old - weight
            halvings = (fall / old).log2().ceil()
            weight.copy_(torch.where(weight < 0, old - fall / 2**halvings, weight))
        for weight in weights:
            weight.clamp_(min=0)

    if rule == "backtrack":
        optimizer.register_step_pre_hook(remember)
    optimizer.register_step_post_hook(repair)


def _outside_rates(excitation: Tensor, inhibition: Tensor | None, neurons: int) -> tuple[Tensor, Tensor]:
    if excitation.shape[-1:] != (neurons,):
        raise UsageError(f"the input must be [..., {neurons}], not {list(excitation.shape)}")
    excitation = excitation if excitation.is_floating_point() else excitation.float()
    inhibition = torch.zeros_like(excitation) if inhibition is None else inhibition
    _check_rates(
        "inputs are rates, and cannot be negative. For signed x, pass x.relu(), (-x).relu()",
        excitation,
        inhibition,
    )
    return excitation, inhibition


def _check_rates(problem: str, *rates: Tensor) -> None:
    if not torch.compiler.is_compiling() and any(
        not r.is_meta and r.numel() and r.min().item() < 0 for r in rates
    ):
        raise UsageError(problem)
