"""Float32 results that hardly depend on the processor or the threads, for layers that have no exact form."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map_only

# Their last bits depend on the order of a sum, on fused multiply-adds, or on an approximation.
_INEXACT = frozenset(
    """
    linear bilinear matmul __matmul__ mm bmm addmm baddbmm einsum conv1d conv2d conv3d conv_transpose2d
    sum mean var std norm linalg_vector_norm normalize cumsum addcmul addcdiv lerp interpolate
    avg_pool1d avg_pool2d adaptive_avg_pool1d adaptive_avg_pool2d
    layer_norm group_norm batch_norm instance_norm rms_norm softmax log_softmax
    scaled_dot_product_attention multi_head_attention_forward
    exp exp2 log log2 log1p pow __pow__ rsqrt erf sin cos tanh sigmoid softplus glu gelu silu elu mish
    """.split()  # noqa: SIM905
)


class DoubleRounding(TorchFunctionMode):
    """Within it, inexact operations on float32 are done in float64, and then rounded to float32.

    Two machines then differ in about one result of 10⁸, where they would otherwise differ in most.
    """

    _is_paused = False

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        kwargs = kwargs or {}
        if self._is_paused or getattr(func, "__name__", None) not in _INEXACT or not _can_widen(args, kwargs):
            return func(*args, **kwargs)
        widened = {name: _as(torch.float64, value) for name, value in kwargs.items()}
        return _as(torch.float32, func(*(_as(torch.float64, each) for each in args), **widened))

    @contextmanager
    def paused(self) -> Iterator[None]:
        """For work whose last bits do not matter."""
        self._is_paused = True
        try:
            yield
        finally:
            self._is_paused = False


def _can_widen(args: Any, kwargs: dict[str, Any]) -> bool:
    """Not if the operation writes to its argument, or has a type of its own. Apple's GPUs have no float64."""
    floats = [
        each for each in tree_leaves((args, kwargs)) if isinstance(each, Tensor) and each.is_floating_point()
    ]
    return (
        bool(floats)
        and all(each.dtype == torch.float32 and not each.is_mps for each in floats)
        and not kwargs.get("inplace")
        and kwargs.get("out") is None
        and kwargs.get("dtype") is None
    )


def _as(dtype: torch.dtype, value: Any) -> Any:
    """`value` with each floating tensor in it converted. Walking a tree costs more than a small operation."""
    if isinstance(value, Tensor):
        return value.to(dtype) if value.is_floating_point() else value
    if isinstance(value, tuple | list):
        return tree_map_only(Tensor, lambda each: _as(dtype, each), value)
    return value
