"""Fixed tables on a device. Each is copied there once, because a copy from the CPU waits for the GPU."""

from functools import lru_cache
from weakref import WeakValueDictionary

import torch
from torch import Tensor

_copies: WeakValueDictionary[int, Tensor] = WeakValueDictionary()


def constant(table: Tensor, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """`table.to(device, dtype)`, for a tensor that lasts and never changes. Do not write to the result."""
    if device.type == "cpu" or torch.compiler.is_compiling():  # a traced tensor must not outlive its trace
        return table.to(device, dtype)
    return _copy(table, device, dtype)


def constant_like(table: Tensor, other: Tensor) -> Tensor:
    """As `constant`, with the device and the type of `other`."""
    return constant(table, other.device, other.dtype)


def copied_constants() -> list[Tensor]:
    """Those on a device now. A CUDA graph holds them, since it reads them after the cache has let go."""
    return list(_copies.values())


@lru_cache(maxsize=128)
@torch.inference_mode(False)
def _copy(table: Tensor, device: torch.device, dtype: torch.dtype | None) -> Tensor:
    copy = table.to(dtype=dtype).to(device)  # in this order, since MPS has no float64
    _copies[id(copy)] = copy
    return copy
