"""The sparse LDLᵀ in a trace: calls of `ldl`'s routines."""

from collections.abc import Callable

from lpx._core.primitives import Array, Factor
from lpx._core.sizes import Size
from lpx._fused.ldl.dense import WIDTH
from lpx._fused.ldl.factor import factorise, substitute
from lpx._fused.trace.calls import Routine
from lpx._fused.trace.operations import Op
from lpx._fused.trace.vectors import Traced

ROUTINES: tuple[Callable[..., None], ...] = (factorise, substitute)


def sparse_ldl(entries: Traced, diagonal: Array, floor: Array, eps: float) -> Factor:
    """Of the augmented system of a matrix that is not flipped."""
    space, nodes = entries.space, diagonal.node.size
    first, second = (Routine("ldl", k, ("structure",)) for k in range(len(ROUTINES)))
    operands = [entries, diagonal, floor, space.constant(1, eps)]
    factor = space.call(Op.CALL, operands, Size.named("factor"), first)

    def solve(rhs: Array) -> Array:
        return space.call(Op.CALL, [factor, rhs], 2 * nodes + WIDTH, second)

    # A factor starts with its inverse pivots, which are zero where one was dropped or infinite.
    dropped, infinite = list[Array](
        space.sum(space.elementwise(Op.WHERE, mask, 1.0, 0.0), axis=-1, keepdims=True)
        for mask in (factor[..., :nodes] == 0.0, 1.0 / diagonal == 0.0)
    )
    return Factor(solve, dropped <= infinite)
