"""The interior-point method's linear system. A dense one is factorised on its smaller side.

Θx dx − Aᵀ dy = f        (dx = 0 for a fixed variable)
A dx − ds     = g
Θs ds + dy    = h        (ds = 0 for an equality)
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.primitives import Array, Ops, Pair
from lpx._lp.model import LP

# Levels of regularisation, as powers of eps.
_STRONG, _MILD, _WEAK = 0.5, 0.7, 0.85


class Step(NamedTuple):
    dx: Array
    ds: Array
    dy: Array


NewtonSolver = Callable[[Array, Array, Array], Step]


def _by_rows(
    xp: Ops, lp: LP, theta_x: Array, theta_s: Array, primal: Array, dual: Array
) -> NewtonSolver:
    dx_weight = xp.where(lp.columns.fixed, 0.0, 1.0 / (theta_x + primal))
    ds_weight = xp.where(lp.rows.fixed, 0.0, 1.0 / (theta_s + 1.0 / xp.huge))
    factor = lp.A.factor_gram(dx_weight, ds_weight + dual)

    def solve(f: Array, g: Array, h: Array) -> Step:
        dx = dx_weight * f
        dy = factor.solve(xp.where(lp.rows.fixed, g, g + ds_weight * h) - lp.A @ dx)
        ds = xp.where(lp.rows.fixed, 0.0, ds_weight * (h - dy))
        return Step(dx + dx_weight * (lp.A.T @ dy), ds, dy)

    return solve


def _by_columns(
    xp: Ops, lp: LP, theta_x: Array, theta_s: Array, primal: Array, dual: Array
) -> NewtonSolver:
    weight = xp.where(lp.rows.fixed, 1.0 / dual, theta_s)
    factor = lp.A.T.factor_gram(weight, xp.where(lp.columns.fixed, xp.huge, theta_x + primal))

    def solve(f: Array, g: Array, h: Array) -> Step:
        dx = xp.where(lp.columns.fixed, 0.0, factor.solve(f + lp.A.T @ (h + weight * g)))
        ds = lp.A @ dx - g
        return Step(dx, xp.where(lp.rows.fixed, 0.0, ds), h - weight * ds)

    return solve


def _augmented(
    xp: Ops, lp: LP, theta_x: Array, theta_s: Array, primal: Pair, dual: Pair
) -> NewtonSolver:
    """Each regularisation has a level for all, and one for the lines that are eliminated early."""
    ds_weight = xp.where(lp.rows.fixed, 0.0, 1.0 / (theta_s + 1.0 / xp.huge))
    theta = xp.where(lp.columns.fixed, math.inf, theta_x + primal[0]), ds_weight + dual[0]
    solve_both, _ = lp.A.factor_augmented(theta, (primal[1], xp.where(lp.rows.fixed, dual[1], 0.0)))

    def solve(f: Array, g: Array, h: Array) -> Step:
        dx, dy = solve_both(f, xp.where(lp.rows.fixed, g, g + ds_weight * h))
        return Step(dx, xp.where(lp.rows.fixed, 0.0, ds_weight * (h - dy)), dy)

    return solve


def is_by_columns(lp: LP) -> bool:
    return lp.A.is_tall and not lp.A.has_sparse_ldl


def factorise(
    xp: Ops, lp: LP, theta_x: Array, theta_s: Array, price_ratio: Array, damping: Array = 1.0
) -> NewtonSolver:
    """`price_ratio` is the size of y over the size of x, which regularisation must follow.

    `damping` lowers the cap on the weights of the entries that are far from their bounds.
    """
    strong, weak = xp.eps**_STRONG, xp.eps**_WEAK
    if is_by_columns(lp):
        return _by_columns(xp, lp, theta_x, theta_s, weak * price_ratio, strong / price_ratio)
    free = lp.columns.is_free
    primal = xp.maximum(xp.where(free, strong, 0.0), xp.eps**_MILD * damping) * price_ratio
    if lp.A.has_sparse_ldl:
        levels = (weak * price_ratio, primal), (weak / price_ratio, strong / price_ratio)
        return _augmented(xp, lp, theta_x, theta_s, *levels)
    return _by_rows(xp, lp, theta_x, theta_s, primal, weak / price_ratio)


def refined(
    xp: Ops, lp: LP, theta_x: Array, theta_s: Array, solve: NewtonSolver, passes: int
) -> NewtonSolver:
    """Iterative refinement, against the system without its regularisation."""
    m, n = lp.A.shape

    def solve_accurately(f: Array, g: Array, h: Array) -> Step:
        def improve(step: Step) -> Step:
            correction = solve(
                f + lp.A.T @ step.dy - theta_x * step.dx,
                g + step.ds - lp.A @ step.dx,
                xp.where(lp.rows.fixed, 0.0, h - step.dy - theta_s * step.ds),
            )
            return Step(*(part + change for part, change in zip(step, correction, strict=True)))

        return xp.repeat(passes, improve, Step(xp.full(n, 0.0), xp.full(m, 0.0), xp.full(m, 0.0)))

    return solve_accurately if passes > 1 else solve
