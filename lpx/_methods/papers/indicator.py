"""Tapia and Zhang (1989): the indicator of a nearby vertex."""

from lpx._core.primitives import Array, Mask, Matrix, Ops

_MOST_STEPS = 50.0


def leverages(xp: Ops, A: Matrix, d: Array) -> Array:
    """q(d), by (13): the squared row norms of an orthonormal basis of D Aᵀ.

    Gram and Schmidt's process finds the basis a vector at a time, and skips dependent ones.
    """
    m, n = A.shape
    rows = A.scaled(xp.full(m, 1.0), d / xp.max_norm(d)).dense()
    noise = xp.eps**0.8 * (abs(rows) @ xp.full(n, 1.0))

    def add_vector(state: tuple[Matrix, Array, Array]) -> tuple[Matrix, Array, Array]:
        rest, q, i = state
        row = rest.row(i)
        size = xp.max_norm(row)
        independent, row = size > xp.take(noise, i), row / size
        unit = xp.where(independent, row / xp.sqrt(xp.dot(row, row)), 0.0)
        return xp.minus_outer(rest, rest @ unit, unit, True), q + unit * unit, i + 1.0

    q = xp.repeat(m, add_vector, (rows, xp.full(n, 0.0), xp.full(1, 0.0)))[1]
    return xp.minimum(q + 0.0 * d, 1.0)


def iterate_indicator(xp: Ops, A: Matrix, p: Array, steps: int | None, epsilon: float) -> Array:
    """Algorithm 1: p ← u(p) = q(p²), for so many steps or until (6) holds."""

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        scaled = state[0] / xp.max_norm(state[0])
        return leverages(xp, A, scaled * scaled), state[1] + 1.0

    def running(state: tuple[Array, Array]) -> Mask:
        p, taken = state
        if steps is not None:
            return taken < float(steps)
        undecided = xp.some((p > epsilon) & (p < 1.0 - epsilon))
        return (taken == 0.0) | (undecided & (taken < _MOST_STEPS))

    # A member whose matrix is not finite has no indicator.
    p = p + 0.0 * xp.total(abs(A) @ xp.full(A.shape[1], 1.0))
    return xp.loop(running, step, (p, xp.full(1, 0.0)))[0]
