"""Arithmetic on four float32 *lanes* at once, for compiled loops. The first three are x, y and z.

Numba vectorises only across a loop's rounds, which a loop that looks up neighbours does not allow. These
ask for vector instructions outright. Each lane is rounded as a lone float32 would be, on any processor.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic as numba_intrinsic

from meshlod.compiled import helper

Lanes = tuple[np.float32, np.float32, np.float32, np.float32]
_LANES, _VECTOR = types.UniTuple(types.float32, 4), ir.VectorType(ir.FloatType(), 4)
intrinsic: Any = numba_intrinsic


def _to_vector(builder: Any, lanes: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane in range(4):
        vector = builder.insert_element(vector, builder.extract_value(lanes, lane), ir.IntType(32)(lane))
    return vector


def _to_lanes(builder: Any, vector: Any) -> Any:
    return cgutils.pack_array(
        builder, [builder.extract_element(vector, ir.IntType(32)(at)) for at in range(4)]
    )


def _row_address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    row = context.cast(builder, arguments[1], signature.args[1], types.intp)
    first = builder.gep(data, [builder.mul(row, row.type(4))])
    return builder.bitcast(
        first, ir.VectorType(context.get_data_type(signature.args[0].dtype), 4).as_pointer()
    )


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a contiguous (n, 4) array of float32 or of signed integers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = builder.load(_row_address(context, builder, signature, arguments), align=1)
        return _to_lanes(builder, vector if array.dtype == types.float32 else builder.sitofp(vector, _VECTOR))

    return (_LANES(array, row), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Set a row of a contiguous (n, 4) array of float32."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _row_address(context, builder, signature, arguments)
        builder.store(_to_vector(builder, arguments[2]), address, align=1)
        return context.get_dummy_value()

    return (types.void(array, row, _LANES), generate) if array.layout == "C" else None


def _lane_by_lane(instruction: str) -> Any:
    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        vectors = (_to_vector(builder, lanes) for lanes in arguments)
        return _to_lanes(builder, getattr(builder, instruction)(*vectors))

    return intrinsic(lambda _, one, other: (_LANES(_LANES, _LANES), generate))


add, subtract, multiply = map(_lane_by_lane, ("fadd", "fsub", "fmul"))


@intrinsic
def scale(_: Any, lanes: Any, factor: Any) -> Any:
    """Each lane times a number, which is first rounded to float32."""

    def generate(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        factors = _to_vector(builder, cgutils.pack_array(builder, [arguments[1]] * 4))
        return _to_lanes(builder, builder.fmul(_to_vector(builder, arguments[0]), factors))

    return _LANES(_LANES, types.float32), generate


@helper
def inner(a: Lanes, b: Lanes) -> np.float32:
    """The dot product of the first three lanes."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def outer(a: Lanes, b: Lanes) -> Lanes:
    """The cross product of the first three lanes."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0], np.float32(0)


@helper
def normalised(a: Lanes) -> Lanes:
    """Scaled to length 1. A zero vector stays zero."""
    return scale(a, np.float32(1) / np.sqrt(inner(a, a) + np.float32(1e-20)))
