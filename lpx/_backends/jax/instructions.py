"""What each of the bytecode's operations computes.

A mask is held as ones and zeros, and a scalar fills its register, so that it broadcasts.
"""

from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.jax.bytecode import CHEAP, Instruction, Operation
from lpx._backends.jax.ops import JaxOps
from lpx._backends.portable.ops import DenseMatrix
from lpx._core.primitives import Array

_METHODS = {"scale": "scaled", "sift": "sifted", "patch": "patched", "minus_outer": "minus_outer"}


def _cheap(mode: Array, a: Array, b: Array, c: Array) -> Array:
    own = {"copy": a, "where": jnp.where(a > 0, b, c), "not": 1 - a, "negative": -a, "abs": abs(a)}
    each = (own[op] if op in own else getattr(jnp, op)(a, b).astype(a.dtype) for op in CHEAP)
    return jax.lax.select_n(mode, *each)


def on_whole_registers(xp: JaxOps, op: str, instruction: Instruction, *operands: Array) -> Array:
    first, size = operands[0], jnp.asarray(instruction.size)
    inside = jnp.arange(first.shape[-1]) < size
    match op:
        case "cheap":
            return _cheap(instruction.mode, *jnp.broadcast_arrays(*operands))
        case "jump":
            return first
        case "sum":
            return xp.total(jnp.where(inside, first, 0.0))
        case "max":
            sign = jnp.where(instruction.mode, -1.0, 1.0)
            return sign * xp.largest(jnp.where(inside, sign * first, -jnp.inf))
        case "argmax":
            place = jnp.argmax(jnp.where(inside, first, -jnp.inf), -1, keepdims=True)
            return place.astype(xp.dtype)
        case "take":
            places = xp.positions(operands[1], size.astype(xp.dtype))
            return jnp.take_along_axis(first, places, -1, mode="promise_in_bounds")
    return getattr(jnp, op)(*operands)


def routine(xp: JaxOps, operation: Operation, mode: Array, first: Any, *rest: Array) -> Any:
    """Its operands have their true sizes."""
    op, _, size, detail = operation
    match op:
        case "place":
            return xp.placed(first, *rest)
        case "slice":
            return first[:, detail : detail + size]
        case "concat":
            return xp.concat([first, *rest])
        case "solve":
            return first(*rest)
    if op in ("product", "scale"):
        first = jax.lax.select_n(mode, first, abs(first), (first != 0).astype(xp.dtype))
    matrix = DenseMatrix(first.mT if detail else first, xp)
    match op:
        case "product":
            return xp.total(matrix.values * rest[0][:, None])[..., 0]
        case "row":
            return matrix.row(*rest)
        case "factor":
            return matrix.factor_gram(*rest).solve
    return getattr(matrix, _METHODS[op])(*rest).values
