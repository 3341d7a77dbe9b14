"""Records of numbers and arrays that compiled loops pass to each other as one pointer.

A tuple of twenty arrays is copied at every call, and numba's own records hold no array whose size varies.
"""

from collections.abc import Collection
from typing import Any, ClassVar, get_args, get_origin

import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import imputils, types
from numba.core.typing import templates
from numba.extending import NativeValue, models, register_model, unbox

_WORD = ir.IntType(64)


class Struct:
    """Declare fields by annotations: `int`, `float`, a Struct, or `Annotated[Int16Array, dimensions]`.

    Arrays are C-contiguous. A loop may assign to a number and write into an array, but only Python may put
    another array or Struct in a field. A number that is not given is 0.
    """

    _numba_type_: ClassVar["_StructType"]

    def __init_subclass__(cls) -> None:
        fields = {name: _numba_type(hint) for name, hint in cls.__annotations__.items()}
        cls._numba_type_ = _StructType(cls.__name__, fields)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(self._numba_type_.words, np.int64)
        vars(self).update(_words=words, _address=_address_of(words))
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        (place, kind), words = self._numba_type_.fields[name], self._words
        if type(kind) is types.Array:
            dtype = self._numba_type_.dtypes[name]
            assert value.dtype == dtype and value.ndim == kind.ndim and value.flags.c_contiguous, name
            words[place : place + 1 + kind.ndim] = _address_of(value), *value.shape
        elif type(kind) is _StructType:
            assert value._numba_type_ is kind, name
            words[place] = value._address
        else:
            words.view(kind.name)[place] = value
            return
        vars(self)[name] = value  # which keeps its memory alive

    def __getattr__(self, name: str) -> Any:
        place, kind = self._numba_type_.fields.get(name, (0, None))
        if not isinstance(kind, types.Number):
            raise AttributeError(name)
        return vars(self)["_words"].view(kind.name)[place].item()

    def copy_from(self, other: "Struct", but: Collection[str] = ()) -> None:
        """Takes the fields of another of its class, `but` these. Arrays are shared, and not copied."""
        fields = self._numba_type_.fields
        assert other._numba_type_ is self._numba_type_
        words = other._words.copy()
        for name in but:
            place, kind = fields[name]
            span = slice(place, place + 1 + getattr(kind, "ndim", 0))
            words[span] = self._words[span]
        self._words[:] = words
        vars(self).update(
            {name: each for name, each in vars(other).items() if name in fields and name not in but}
        )

    def __reduce__(self) -> Any:
        raise TypeError("a Struct holds addresses, and cannot be copied")


class _StructType(types.Type):
    """A number or a Struct takes one word. An array takes its address, and then its shape."""

    def __init__(self, name: str, kinds: dict[str, Any]) -> None:
        self.fields, self.words = {}, 0
        for field, kind in kinds.items():
            self.fields[field] = self.words, kind
            self.words += 1 + getattr(kind, "ndim", 0)
        self.dtypes = {
            field: np.dtype(kind.dtype.name) for field, kind in kinds.items() if type(kind) is types.Array
        }
        super().__init__(name)

    @property
    def key(self) -> Any:
        return self.name, tuple(self.fields.items())


def _address_of(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is None:
        return {int: types.int64, float: types.float64}.get(hint) or hint._numba_type_
    array, dimensions = get_args(hint)
    element = get_args(array)[-1]  # the scalar type, or in some releases of numpy a dtype of it
    return types.Array(from_dtype(np.dtype(*get_args(element) or [element])), dimensions, "C")


@register_model(_StructType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_StructType)
def _unbox(kind: _StructType, instance: Any, caller: Any) -> Any:
    number = caller.pyapi.object_getattr_string(instance, "_address")
    address = caller.pyapi.long_as_voidptr(number)
    caller.pyapi.decref(number)
    return NativeValue(caller.builder.bitcast(address, _WORD.as_pointer()))


@templates.infer_getattr
class _Fields(templates.AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:  # type: ignore[override]
        return kind.fields.get(name, (0, None))[1]


@imputils.lower_getattr_generic(_StructType)
def _get(context: Any, builder: Any, owner: _StructType, words: Any, name: str) -> Any:
    place, kind = owner.fields[name]

    def word(offset: int) -> Any:
        value = builder.load(builder.gep(words, [_WORD(place + offset)]))
        if not isinstance(kind, types.Number):  # so that LLVM may keep it in a register
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, types.Number):
        return builder.bitcast(word(0), context.get_value_type(kind))
    if isinstance(kind, _StructType):
        return builder.inttoptr(word(0), _WORD.as_pointer())
    shape = [word(1 + axis) for axis in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8)]
    for side in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], side))
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(word(0), array.data.type)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(_StructType)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    place, kind = signature.args[0].fields[name]
    assert isinstance(kind, types.Number), name
    value = context.cast(builder, arguments[1], signature.args[1], kind)
    builder.store(builder.bitcast(value, _WORD), builder.gep(arguments[0], [_WORD(place)]))
