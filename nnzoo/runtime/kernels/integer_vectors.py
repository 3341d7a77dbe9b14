"""numba's type for a vector of integers, with its operators. `lanes` and `short_lanes` each have one."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from nnzoo.runtime.kernels.llvm import broadcast, call

_INSTRUCTIONS = {
    operator.add: "add",
    operator.iadd: "add",
    operator.sub: "sub",
    operator.isub: "sub",
    operator.mul: "mul",
    operator.rshift: "ashr",
}


class IntegerVector(types.Type):
    """It has `+`, `-`, `*`, `>>` and `abs`, with its like or with an integer on the right."""

    def __init__(self, bits: int, count: int) -> None:
        self.bits, self.count = bits, count
        super().__init__(f"int{bits}x{count}")

    @property
    def vector(self) -> Any:
        """LLVM's type."""
        return ir.VectorType(ir.IntType(self.bits), self.count)

    def spread(self, builder: Any, value: Any) -> Any:
        """A vector as it is, or an integer in every lane."""
        if value.type == self.vector:
            return value
        convert = builder.trunc if value.type.width > self.bits else builder.sext
        return broadcast(builder, convert(value, self.vector.element), self.count)

    def clipped(self, builder: Any, values: Any, low: Any, high: Any) -> Any:
        raised = self.call(builder, "smax", values, self.spread(builder, low))
        return self.call(builder, "smin", raised, self.spread(builder, high))

    def call(self, builder: Any, name: str, *values: Any) -> Any:
        """One of LLVM's functions that give such a vector."""
        return call(builder, f"llvm.{name}.v{self.count}i{self.bits}", self.vector, *values)


@register_model(IntegerVector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: IntegerVector) -> None:
        super().__init__(manager, kind, kind.vector)


def _define_operator(operation: Any, instruction: str) -> None:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*(signature.args[0].spread(builder, each) for each in values))

    def result_type(left: Any, right: Any) -> Any:
        fits = isinstance(left, IntegerVector) and (right == left or isinstance(right, types.Integer))
        return left if fits else None

    type_callable(operation)(lambda _: result_type)
    for right in (IntegerVector, types.Integer):
        lower_builtin(operation, IntegerVector, right)(emit)


for _operation, _instruction in _INSTRUCTIONS.items():
    _define_operator(_operation, _instruction)
type_callable(abs)(lambda _: lambda value: value if isinstance(value, IntegerVector) else None)


@lower_builtin(abs, IntegerVector)
def _absolute(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return signature.args[0].call(builder, "abs", values[0], ir.IntType(1)(0))
