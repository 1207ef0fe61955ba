"""Iterates of a primal-dual method, and Newton directions from them.

The variables are x and s = Ax. Each stays strictly inside its bounds, with a slack t and a
multiplier z for each finite one. Where a bound is absent, t = 1 and z = 0.
"""

from collections.abc import Callable
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both, negated
from lpx._lp.model import LP
from lpx._methods.interior_point.newton_system import NewtonSolver, factorise, refined


class Side(NamedTuple):
    """The lower or the upper bounds of x or of s: t = sign · (value − bound)."""

    of_rows: bool
    sign: int
    present: Mask


class Iterate(NamedTuple):
    """A point, or a direction. `t` and `z` hold one vector for each side."""

    x: Array
    s: Array
    y: Array
    t: tuple[Array, ...]
    z: tuple[Array, ...]


class Residuals(NamedTuple):
    primal: Array
    dual: Array


class Path(NamedTuple):
    lp: LP
    sides: tuple[Side, ...]
    # One over the number of finite bounds.
    mean: Array

    @classmethod
    def of(cls, xp: Ops, lp: LP) -> "Path":
        sides, count = [], xp.full(1, 0.0)
        for of_rows, bounds, size in zip(
            (False, True), (lp.columns, lp.rows), lp.A.shape[::-1], strict=True
        ):
            for sign, finite in ((1, bounds.has_lower), (-1, bounds.has_upper)):
                present = both(finite, negated(bounds.fixed))
                if present is not False:
                    sides.append(Side(of_rows, sign, present))
                    every = present is True
                    count = count + (xp.number(size) if every else xp.total(xp.as_float(present)))
        return cls(lp, tuple(sides), 1.0 / xp.maximum(count, 1.0))

    def gathered(
        self, xp: Ops, of_rows: bool, vectors: tuple[Array, ...], signed: bool = True
    ) -> Array:
        """The sum over the sides of x, or of s."""
        total = xp.full(self.lp.A.shape[not of_rows], 0.0)
        for side, vector in zip(self.sides, vectors, strict=True):
            if side.of_rows == of_rows:
                total = total - vector if signed and side.sign < 0 else total + vector
        return total


def inner(xp: Ops, first: tuple[Array, ...], second: tuple[Array, ...]) -> Array:
    return sum((xp.dot(a, b) for a, b in zip(first, second, strict=True)), xp.full(1, 0.0))


def residuals(xp: Ops, path: Path, point: Iterate) -> Residuals:
    lp = path.lp
    dual = lp.c - lp.A.T @ point.y - path.gathered(xp, False, point.z)
    return Residuals(
        point.s - lp.A @ point.x, xp.spread(xp.where(lp.columns.fixed, 0.0, dual), lp.A.shape[1])
    )


class Newton(NamedTuple):
    """`direction(r, q)` removes the residuals r, and changes each product t·z by t·q."""

    direction: Callable[[Residuals, tuple[Array, ...]], Iterate]
    rough_solve: NewtonSolver
    inverse_t: tuple[Array, ...]
    inverse_z: tuple[Array, ...]

    def primal_ratio(self, xp: Ops, d: Iterate) -> Array:
        """One over the longest step that keeps every t positive."""
        return _ratio(xp, d.t, self.inverse_t)

    def dual_ratio(self, xp: Ops, d: Iterate) -> Array:
        return _ratio(xp, d.z, self.inverse_z)


def _ratio(xp: Ops, changes: tuple[Array, ...], inverses: tuple[Array, ...]) -> Array:
    ratio = xp.full(1, 0.0)
    for change, inverse in zip(changes, inverses, strict=True):
        ratio = xp.maximum(ratio, -xp.smallest(change * inverse))
    return ratio


def linearise(xp: Ops, path: Path, point: Iterate, passes: int, damping: Array = 1.0) -> Newton:
    sides = path.sides
    # One division serves both inverses.
    pairs = list(zip(point.t, point.z, strict=True))
    joint = [
        xp.where(side.present, 1.0 / (t * z), 0.0)
        for side, (t, z) in zip(sides, pairs, strict=True)
    ]
    inverse_t = tuple(q * z for q, (_, z) in zip(joint, pairs, strict=True))
    inverse_z = tuple(q * t for q, (t, _) in zip(joint, pairs, strict=True))
    theta = tuple(z * inverse for z, inverse in zip(point.z, inverse_t, strict=True))
    price_ratio = (1.0 + xp.max_norm(point.y)) / (1.0 + xp.max_norm(point.x))
    theta_x, theta_s = (
        path.gathered(xp, of_rows, theta, signed=False) for of_rows in (False, True)
    )
    rough_solve = factorise(xp, path.lp, theta_x, theta_s, price_ratio, damping)
    solve = refined(xp, path.lp, theta_x, theta_s, rough_solve, passes)

    def direction(r: Residuals, q: tuple[Array, ...]) -> Iterate:
        dx, ds, dy = solve(
            path.gathered(xp, False, q) - r.dual, r.primal, path.gathered(xp, True, q)
        )
        moves = [ds if side.of_rows else dx for side in sides]
        dt = tuple(
            xp.where(side.present, v if side.sign > 0 else -v, 0.0)
            for side, v in zip(sides, moves, strict=True)
        )
        dz = tuple(target - weight * v for target, weight, v in zip(q, theta, dt, strict=True))
        return Iterate(dx, ds, dy, dt, dz)

    return Newton(direction, rough_solve, inverse_t, inverse_z)


def corrected(
    newton: Newton, point: Iterate, target: Array, affine: Iterate, trust: Array | float = 1.0
) -> tuple[Array, ...]:
    """Mehrotra's q: aim every product at the target, allowing for the affine step's curvature."""
    parts = zip(affine.t, affine.z, newton.inverse_t, point.z, strict=True)
    return tuple((target - trust * dt * dz) * inverse - z for dt, dz, inverse, z in parts)


def moved(xp: Ops, path: Path, point: Iterate, d: Iterate, primal: Array, dual: Array) -> Iterate:
    t = tuple(v + primal * dv for v, dv in zip(point.t, d.t, strict=True))
    z = tuple(v + dual * dv for v, dv in zip(point.z, d.z, strict=True))
    fixed = path.lp.rows.fixed
    y = xp.where(fixed, point.y + dual * d.y, path.gathered(xp, True, z))
    return Iterate(
        point.x + primal * d.x, point.s if fixed is True else point.s + primal * d.s, y, t, z
    )
