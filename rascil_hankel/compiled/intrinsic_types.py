"""The types that an intrinsic may name: some of Numba's, and our vector with its arithmetic."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.extending import lower_builtin, models, register_model, type_callable
from numba.types import Array, Number, Type, UniTuple, boolean, float32, float64, int64, intp, void

from rascil_hankel.compiled.simd import LANES, as_vector, power_of_two, without_padding

__all__ = [
    "Array",
    "UniTuple",
    "VectorType",
    "boolean",
    "float32",
    "float64",
    "int64",
    "intp",
    "void",
]


class VectorType(Type):
    def __init__(self, dtype: Any, lanes: int = LANES) -> None:
        self.dtype, self.lanes = dtype, lanes
        self.width = power_of_two(lanes)  # LLVM's lanes: it is slow with any other number
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: VectorType) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.width))


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def typer(_: Any) -> Any:
        def result(left: Any, right: Any) -> Any:
            vectors = {kind for kind in (left, right) if isinstance(kind, VectorType)}
            return vectors.pop() if len(vectors) == 1 else None

        return result

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, right = (
            as_vector(context, builder, value, kind, signature.return_type)
            for value, kind in zip(values, signature.args, strict=True)
        )
        result = getattr(builder, instruction)(left, right, flags=["contract"])
        vector = signature.return_type
        if function is operator.add and vector.lanes < vector.width:
            return without_padding(builder, result, vector.lanes)
        return result

    lower_builtin(function, VectorType, VectorType)(lower)
    lower_builtin(function, VectorType, Number)(lower)
    lower_builtin(function, Number, VectorType)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
