"""Names for arrays by their element type, and the one bridge between arrays and PyTorch's tensors."""

import math
import sys
from typing import TYPE_CHECKING, Any, Generic, TypeAlias, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

from nnzoo.support.light_install import needing_whole_install

if TYPE_CHECKING:
    from torch import Tensor as Tensor
else:
    Tensor = Any  # so that naming the type imports nothing

Float32Array: TypeAlias = NDArray[np.float32]
Float64Array: TypeAlias = NDArray[np.float64]
Int16Array: TypeAlias = NDArray[np.int16]
Int32Array: TypeAlias = NDArray[np.int32]
Int64Array: TypeAlias = NDArray[np.int64]
UInt8Array: TypeAlias = NDArray[np.uint8]
UInt16Array: TypeAlias = NDArray[np.uint16]
UInt32Array: TypeAlias = NDArray[np.uint32]
VideoPlane: TypeAlias = NDArray[Any]  # [H, W]: uint8, or uint16 for 10 bits
Pixels: TypeAlias = UInt8Array | Tensor  # [C, H, W], in either form

T = TypeVar("T")

_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], dtype: type[np.number]) -> NDArray:
    """From the start of a cache line, so that no vector lies across two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.__array_interface__["data"][0] % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def bits_of(plane: VideoPlane) -> int:
    """The depth of a plane of video, which its type tells."""
    return 10 if plane.dtype == np.uint16 else 8


def is_tensor(value: object) -> TypeGuard[Tensor]:
    """Whether `value` is a tensor. It cannot be one unless torch is imported already."""
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def as_array(values: Any) -> NDArray[Any]:
    """An array, or a tensor on any device, as an array. On the CPU the two share their memory."""
    return values.detach().cpu().numpy() if is_tensor(values) else np.asarray(values)


def as_tensor(values: Any) -> Tensor:
    """An array as a tensor that shares its memory. This is what imports torch, for a caller who wants one."""
    with needing_whole_install("a tensor, unlike a picture's `array`,"):
        import torch

    return (
        torch.from_numpy(np.require(values, requirements=["C", "W"]))
        if isinstance(values, np.ndarray)
        else values
    )


class TensorField(Generic[T]):
    """A field of a dataclass that takes an array or a tensor, and is read as a tensor.

    Code that must not import torch reads `vars(instance)` through `as_array` instead.
    """

    def __init__(self, is_optional: bool = False) -> None:
        self._is_optional = is_optional

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: object, owner: type | None = None) -> T:
        if instance is None and not self._is_optional:
            raise AttributeError(self._name)  # this tells the dataclass that the field has no default
        value = None if instance is None else vars(instance)[self._name]
        if isinstance(value, np.ndarray):
            value = vars(instance)[self._name] = as_tensor(value)
        return value  # type: ignore[return-value]

    def __set__(self, instance: object, value: T | UInt8Array) -> None:
        vars(instance)[self._name] = value
