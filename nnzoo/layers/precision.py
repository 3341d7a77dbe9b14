"""Devices, and where reduced precision may not be used on them."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

import torch

from nnzoo.support.errors import UsageError


def full_precision(device: torch.device) -> AbstractContextManager[Any]:
    """Suspends autocast. Pixels and their transforms need it: bfloat16 holds no fraction of a grey level."""
    if not torch.amp.is_autocast_available(device.type) or not torch.is_autocast_enabled(device.type):
        return nullcontext()
    return torch.autocast(device.type, enabled=False)


def device_named(name: object) -> torch.device:
    """Such as `cpu`, `cuda`, `cuda:1` or `mps`. One that this machine lacks is a UsageError."""
    present = ["cpu", *["cuda"] * torch.cuda.is_available(), *["mps"] * torch.backends.mps.is_available()]
    present += [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    if name not in present:
        raise UsageError(
            f"device={name} is not available on this machine.\nChoose from: {', '.join(present)}"
        )
    return torch.device(str(name))
