"""A second device for a machine that has none, as strict as CUDA and MPS together.

Its tensors say that they are on `meta`, and keep real values on the CPU. It refuses float64, numpy, and
operations that mix it with the CPU, and it records each point at which a real device would be waited for.
"""

from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing

from nnzoo.layers import constants

DEVICE = torch.device("meta")

aten = torch.ops.aten
_COPIES = (aten._to_copy, aten.copy_)
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)  # by indices from anywhere
# Each reads a value, a size or a status on the CPU.
_READS = (
    aten._local_scalar_dense,
    aten.nonzero,
    aten.masked_select,
    aten.bincount,
    aten._linalg_check_errors,
    aten.prod,  # in its gradient, which looks for zeros
)


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, held):
        if held.dtype == torch.float64:
            raise TypeError("the device has no float64")
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        tensor.held = held
        return tensor

    def __repr__(self):
        return f"DeviceTensor({list(self.shape)}, {self.dtype})"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise RuntimeError("the device exists only inside `simulated_device`")


# An operation has only lists, tuples and keywords, and torch's general trees are slow.
def _tensors_in(values):
    for each in values:
        if isinstance(each, torch.Tensor):
            yield each
        elif isinstance(each, list | tuple):
            yield from _tensors_in(each)


def _mapped(change, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(change, each) for each in value])
    if isinstance(value, dict):
        return {name: _mapped(change, each) for name, each in value.items()}
    return change(value) if isinstance(value, torch.Tensor) else value


class _Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.waits = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs, kind = kwargs or {}, operation.overloadpacket
        tensors = list(_tensors_in([*args, *kwargs.values()]))
        on_device = [each for each in tensors if isinstance(each, DeviceTensor)]
        if not on_device and kwargs.get("device") != DEVICE:
            return operation(*args, **kwargs)
        on_cpu = [each for each in tensors if not isinstance(each, DeviceTensor)]
        target = kwargs.get("device") or (args[0].device if kind in (*_COPIES, *_INDEXING) else DEVICE)

        if kind in _COPIES:
            if on_cpu or target != DEVICE:
                self.waits.append(f"a copy to {target}")
            if on_device and torch.float64 in (kwargs.get("dtype"), args[0].dtype):
                raise TypeError("float64 is made on the device, or on the way from it")
        elif kind in _INDEXING:
            if target != DEVICE:
                raise RuntimeError("a tensor on the CPU is indexed by one on the device")
            if any(each is not None and (each.is_cpu or each.dtype == torch.bool) for each in args[1]):
                self.waits.append("an index that is boolean or on the CPU")
        elif kind in _READS:
            self.waits.append(str(kind))
        elif on_device and any(each.ndim for each in on_cpu):
            raise RuntimeError(f"{operation} mixes the device with the CPU")

        held_args, held_kwargs = _mapped(lambda each: getattr(each, "held", each), (args, kwargs))
        result = operation(*held_args, **held_kwargs | ({"device": "cpu"} if kwargs.get("device") else {}))
        if target != DEVICE:
            return result
        result = _mapped(DeviceTensor, result)
        return return_and_correct_aliasing(operation, args, kwargs, result) if on_device else result


class _Constructors(TorchFunctionMode):
    """What torch does without an operation, and for `meta` without the values."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        is_method = bool(args) and isinstance(args[0], DeviceTensor)
        if function is torch.Tensor.tolist and is_method:
            return args[0].cpu().tolist()
        if function is torch.Tensor.new_tensor and is_method:
            return torch.tensor(args[1], **{"dtype": args[0].dtype} | kwargs).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function is torch.Tensor.__setitem__ and is_method and isinstance(args[2], int | float):
            return function(*args[:2], args[0].new_full((), args[2]))
        return function(*args, **kwargs)


@contextmanager
def simulated_device():
    """Inside this, DEVICE computes. It gives the list of waits, which grows."""
    constants._copy.cache_clear()  # other tests use the real `meta`
    try:
        with _Constructors(), _Operations() as operations:
            yield operations.waits
    finally:
        constants._copy.cache_clear()
