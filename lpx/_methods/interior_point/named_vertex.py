"""The vertex that a converged iterate names, where the optimum is unique and not degenerate.

It takes one more factorisation, where pivots would take a tableau.
"""

from lpx._core.primitives import Array, Mask, Ops, either
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, Answer, Bounds
from lpx._methods.interior_point.central_path import Iterate, Path
from lpx._methods.interior_point.newton_system import factorise, is_by_columns

_CORRECTIONS = 2
# As a power of eps, the residual that shows a basis to be singular.
_SINGULAR = 0.4


def named_vertex(xp: Ops, path: Path, point: Iterate, converged: Mask) -> Answer:
    """The iterate itself, with a basis of zeros, where it names none."""
    lp, (m, n) = path.lp, path.lp.A.shape
    active = tuple(xp.as_float(t < z) for t, z in zip(point.t, point.z, strict=True))
    of_x, of_s = (path.gathered(xp, of_rows, active) for of_rows in (False, True))
    nonbasic_x, nonbasic_s = (
        either(lp.columns.fixed, of_x != 0.0),
        either(lp.rows.fixed, of_s != 0.0),
    )
    nonbasic_x, nonbasic_s = (
        xp.full(k, h) if h is True else h for h, k in ((nonbasic_x, n), (nonbasic_s, m))
    )
    square = lp._replace(
        columns=lp.columns._replace(fixed=nonbasic_x), rows=lp.rows._replace(fixed=nonbasic_s)
    )
    # Any weights solve a square system. These keep its Gram matrix best conditioned.
    weight = 0.0 if is_by_columns(lp) else 1.0
    solve = factorise(xp, square, xp.full(n, weight), xp.full(m, weight), xp.full(1, 1.0))
    limits = lp.rows.priced(xp, of_s)

    no_x, no_y = xp.full(n, 0.0), xp.full(m, 0.0)

    def better_x(x: Array) -> Array:
        return x + solve(no_x, xp.where(nonbasic_s, limits - lp.A @ x, 0.0), no_y).dx

    def better_y(y: Array) -> Array:
        dy = solve(xp.where(nonbasic_x, 0.0, lp.A.T @ y - lp.c), no_y, no_y).dy
        return xp.where(nonbasic_s, y + dy, 0.0)

    # Starting from zero, x depends on the basis alone, so an idle limit changes none of its bits.
    x = xp.repeat(
        _CORRECTIONS + 1, better_x, xp.where(nonbasic_x, lp.columns.priced(xp, of_x), no_x)
    )
    y = xp.repeat(_CORRECTIONS, better_y, xp.where(nonbasic_s, point.y, 0.0))
    z, s = lp.c - lp.A.T @ y, lp.A @ x

    # A singular basis cannot reach an arbitrary right-hand side.
    probe = xp.where(nonbasic_s, 1.0 / xp.sqrt(xp.arange(m) + 1.3), 0.0)
    reached = lp.A @ solve(no_x, probe, no_y).dx
    regular = xp.max_norm(xp.where(nonbasic_s, reached - probe, 0.0)) < xp.eps**_SINGULAR
    count = xp.total(xp.as_float(nonbasic_x)) + xp.total(xp.as_float(nonbasic_s))
    found = converged & regular & (count == xp.number(n))
    codes = []
    for bounds, nonbasic, side, value, price in (
        (lp.columns, nonbasic_x, of_x, x, z),
        (lp.rows, nonbasic_s, of_s, s, y),
    ):
        found = found & _is_optimal(xp, bounds, nonbasic, value, side * price)
        side = xp.where(bounds.fixed, price, side)
        codes.append(xp.where(nonbasic, xp.where(side < 0.0, AT_UPPER, AT_LOWER), BASIC))
    x, y = xp.select(found, (x, y), (point.x, point.y))
    return Answer(x, y, basis=xp.where(found, xp.concat(codes), BASIC))


def _is_optimal(xp: Ops, bounds: Bounds, nonbasic: Mask, value: Array, pressure: Array) -> Mask:
    return xp.every(
        (nonbasic & (pressure >= 0.0)) | (~nonbasic & (bounds.clip(xp, value) == value))
    )
