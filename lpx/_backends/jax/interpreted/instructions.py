"""What each of the bytecode's operations computes.

A mask is held as ones and zeros, and a scalar fills its register, so that it broadcasts.
"""

from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.jax.interpreted.bytecode import CHEAP, Instruction, Operation
from lpx._backends.jax.ops import JaxOps
from lpx._backends.portable.ops import DenseMatrix
from lpx._core.primitives import Array
from lpx._fused.trace.operations import Op


def _cheap(mode: Array, inside: Array, a: Array, b: Array, c: Array) -> Array:
    own = {"copy": a, "not": 1 - a, "negative": -a, "abs": abs(a), "where": jnp.where(a > 0, b, c)}
    own["join"] = jnp.where(inside, a, b)
    each = (own[op] if op in own else getattr(jnp, op)(a, b).astype(a.dtype) for op in CHEAP)
    return jax.lax.select_n(mode, *each)


def computed(
    xp: JaxOps, operation: Operation, instruction: Instruction, first: Any, *rest: Array
) -> Any:
    op, mode, size = operation.op, jnp.asarray(instruction.mode), jnp.asarray(instruction.size)
    if op == Op.SOLVE:
        return first(*rest)
    inside = jnp.arange(first.shape[-1]) < size
    match op:
        case "cheap":
            return _cheap(mode, inside, *jnp.broadcast_arrays(first, *rest))
        case Op.SUM:
            return xp.total(jnp.where(inside, first, 0.0))
        case Op.MAX:
            sign = jnp.where(mode, -1.0, 1.0)
            return sign * xp.largest(jnp.where(inside, sign * first, -jnp.inf))
        case Op.ARGMAX:
            place = jnp.argmax(jnp.where(inside, first, -jnp.inf), -1, keepdims=True)
            return place.astype(xp.dtype)
        case Op.TAKE:
            places = xp.positions(rest[0] + mode, size.astype(xp.dtype))
            return jnp.take_along_axis(first, places, -1, mode="promise_in_bounds")
        case Op.PLACE:
            return xp.placed(first, *rest)
        case Op.PRODUCT | "entrywise" | Op.FACTOR | Op.PATCH:
            return _of_a_matrix(
                DenseMatrix(first.mT if operation.transposed else first, xp), op, mode, *rest
            )
    return getattr(jnp, op)(first, *rest)


def _of_a_matrix(A: DenseMatrix, op: str, mode: Array, *vectors: Array) -> Any:
    readings = A, abs(A), A.nonzero()
    match op:
        case Op.PRODUCT:
            values = jax.lax.select_n(mode, *(own.values for own in readings))
            return jnp.sum(values * vectors[0][:, None], axis=-1)
        case "entrywise":
            scaled = (own.scaled(*vectors) for own in readings)
            each = *scaled, A.sifted(*vectors), A.minus_outer(*vectors)
            return jax.lax.select_n(mode, *(own.values for own in each))
        case Op.FACTOR:
            return A.factor_gram(*vectors).solve
    return A.patched(*vectors).values
