"""The form that the papers' methods share: one vector v = (x, s), each entry within bounds.

The rows become K v = A x − s = 0. The reduced costs of v are (c − Aᵀy, y).
"""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._core.sizes import Length
from lpx._lp.model import LP


class SlackForm(NamedTuple):
    A: Matrix
    cost: Array
    lower: Array
    upper: Array

    @classmethod
    def of(cls, xp: Ops, lp: LP) -> "SlackForm":
        m, n = lp.A.shape
        pairs = (lp.c, 0.0), (lp.columns.lower, lp.rows.lower), (lp.columns.upper, lp.rows.upper)
        return cls(lp.A, *(xp.concat([xp.spread(x, n), xp.spread(s, m)]) for x, s in pairs))

    @property
    def size(self) -> Length:
        return sum(self.A.shape)

    def x_of(self, v: Array) -> Array:
        return v[..., : self.A.shape[1]]

    def s_of(self, v: Array) -> Array:
        return v[..., self.A.shape[1] :]

    def stack(self, xp: Ops, x: Array) -> Array:
        return xp.concat([x, self.A @ x])

    def in_terms_of_x(self, gradient: Array) -> Array:
        """The gradient of a linear function of v, as a function of x alone."""
        return self.x_of(gradient) + self.A.T @ self.s_of(gradient)

    def imbalance(self, v: Array) -> Array:
        """K v."""
        return self.A @ self.x_of(v) - self.s_of(v)

    def prices(self, xp: Ops, y: Array) -> Array:
        """Kᵀ y."""
        return xp.concat([self.A.T @ y, -y])

    def violations(self, xp: Ops, v: Array, slack: Array, exempt: Mask) -> Array:
        """The gradient of the sum of the bounds' violations."""
        signs = xp.where(v > self.upper + slack, 1.0, xp.where(v < self.lower - slack, -1.0, 0.0))
        return xp.where(exempt, 0.0, signs)

    def distance(self, xp: Ops, v: Array) -> Array:
        """To the nearer bound. Negative outside."""
        return xp.minimum(v - self.lower, self.upper - v)

    def nearer_bound(self, xp: Ops, v: Array) -> Array:
        return xp.where(v - self.lower <= self.upper - v, self.lower, self.upper)

    def first_point(self, xp: Ops, x: Array | None) -> Array:
        """The caller's x, or else the point of x's box that is nearest the origin."""
        if x is None:
            x = self.x_of(xp.clip(xp.full(self.size, 0.0), self.lower, self.upper))
        return self.stack(xp, x)


class LeastSquares:
    """The weighted problem that the affine-scaling and entropic methods solve at each step."""

    def __init__(self, xp: Ops, form: SlackForm, weights: Array, ignored: Mask = False) -> None:
        """The `ignored` rows get no multiplier, and need not balance."""
        self._xp, self._form, self._weights = xp, form, weights
        diagonal = form.s_of(weights) + xp.eps**2 * xp.largest(weights) + 1.0 / xp.huge
        if ignored is not False:
            length = xp.frozen(abs(form.A) @ xp.sqrt(xp.frozen(form.x_of(weights))))
            diagonal = xp.where(ignored, 1.0 + length * length / xp.eps**2, diagonal)
        self.solve, self.ok = form.A.factor_gram(form.x_of(weights), diagonal)

    def prices_for(self, *points: Array) -> list[Array]:
        """For each v, the Kᵀ y with which K takes v + W Kᵀ y to zero. They share passes over A."""
        form, xs = self._form, [self._form.x_of(v) for v in points]
        ys = [self.solve(form.s_of(v) - form.A @ x) for v, x in zip(points, xs, strict=True)]
        return [form.prices(self._xp, y) for y in ys]

    def balance(self, v: Array, origin: Array | None = None) -> tuple[Array, Array]:
        """v + W Kᵀ y and Kᵀ y, which ends with −y, after a step of refinement.

        v is counted from `origin`, whose size then costs it no digits.
        """

        def improve(pair: tuple[Array, Array]) -> tuple[Array, Array]:
            (prices,) = self.prices_for(pair[0] if origin is None else origin + pair[0])
            return pair[0] + self._weights * prices, pair[1] + prices

        return self._xp.repeat(2, improve, (v, 0.0 * self._weights))
