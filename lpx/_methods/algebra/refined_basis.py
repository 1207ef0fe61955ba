"""A basis's points and multipliers in doubled precision, and what the data's rounding does.

The tableau only preconditions: residuals are taken against A itself, and each is solved for as a
problem of its own (Gleixner, Steffy and Wolter, 2016).
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Matrix, Ops
from lpx._core.tree import tree_map
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau

_MOST_CORRECTIONS = 12.0
# No limit is met by moving an entry more than this many times its allowance.
_MOST_SHARES = 4.0


class Refined(NamedTuple):
    value: Doubled
    # False if the tableau is too far out for the corrections to converge.
    sound: Mask


def _refined(
    xp: Ops, first: Array, improve: Callable[[Doubled], tuple[Doubled, Array]], most: float
) -> Refined:
    """Correct for as long as the corrections shrink. `improve` gives a value and its error."""

    def shrinking(state: tuple[Doubled, Array, Array, Array]) -> Mask:
        value, size, before, count = state
        matters = size > xp.eps**2.2 * xp.max_norm(value.high)
        return matters & (size <= 0.5 * before) & (count < most)

    def correct(state: tuple[Doubled, Array, Array, Array]) -> tuple[Doubled, Array, Array, Array]:
        value, change = improve(state[0])
        return value.plus(change), xp.max_norm(change), state[1], state[3] + 1.0

    unknown = xp.full(1, math.inf)
    start = Doubled(first, 0.0 * first), unknown, unknown, xp.full(1, 0.0)
    value, size, _, _ = xp.loop(shrinking, correct, start)
    return Refined(value, size <= xp.eps * xp.max_norm(value.high))


class RefinedBasis:
    def __init__(
        self, xp: Ops, form: Stacked, tableau: Tableau, most: float = _MOST_CORRECTIONS
    ) -> None:
        self._xp, self._form, self._tableau, self._most = xp, form, tableau, most

    @cached_property
    def _magnitudes(self) -> Tableau:
        return self._tableau._replace(T=abs(self._tableau.T))

    def _joined(self, of_x: Doubled, of_s: Doubled) -> Doubled:
        return Doubled(*(self._xp.concat(parts) for parts in zip(of_x, of_s, strict=True)))

    def extended(self, target: Doubled) -> Refined:
        """The v with K v = 0 whose held entries are the target's."""
        xp, form, tableau = self._xp, self._form, self._tableau

        def improve(v: Doubled) -> tuple[Doubled, Array]:
            x = tree_map(form.x_of, v)
            v = self._joined(x, doubled.product(xp, form.A, x).plus(0.0))
            return v, tableau.extended(xp, target.minus(v.high) - v.low)

        v, sound = _refined(xp, tableau.extended(xp, target.high), improve, self._most)
        return Refined(xp.select(tableau.held, target, v), sound)

    def reduced(self, gradient: Array) -> Refined:
        """The gradient less Kᵀy, for the y that leaves nothing on the basic entries.

        The gradient must be zero on the rows that are held.
        """
        xp, form, tableau = self._xp, self._form, self._tableau

        def improve(z: Doubled) -> tuple[Doubled, Array]:
            of_s = tree_map(form.s_of, z)
            y = Doubled(of_s.high - form.s_of(gradient), of_s.low)
            priced = doubled.product(xp, form.A.T, y)
            of_x = Doubled(form.x_of(gradient), 0.0 * priced.high).plus(-priced.high)
            z = self._joined(of_x.plus(-priced.low), of_s)
            left = xp.where(tableau.held, 0.0, z.high)
            return z, tableau.reduced(xp, left) - left

        z, sound = _refined(xp, tableau.reduced(xp, gradient), improve, self._most)
        return Refined(Doubled(*(xp.where(tableau.held, part, 0.0) for part in z)), sound)

    def primal_doubt(self, own: Array) -> Array:
        """How far each basic entry may be out, if every entry may be by its `own` amount."""
        xp = self._xp
        return xp.where(self._tableau.held, 0.0, own + self._magnitudes.extended(xp, own))

    def dual_doubt(self, own: Array) -> Array:
        return self._magnitudes.reduced(self._xp, own)

    def primal_relief(self, own: Array, least: Array, most: Array) -> Array:
        """A move between `least` and `most`, in which each entry errs by about its `own`."""
        xp, tableau = self._xp, self._tableau
        limits = (xp.take(side, tableau.basic) for side in (least - own, most + own))
        moves = _spread(xp, tableau.T, xp.take(own, tableau.nonbasic), *limits)
        return tableau.in_order(xp, moves, tableau.T @ moves)

    def dual_relief(self, own: Array, least: Array, most: Array) -> Array:
        xp, tableau = self._xp, self._tableau
        limits = (xp.take(side, tableau.nonbasic) for side in (least - own, most + own))
        moves = _spread(xp, tableau.T.T, xp.take(own, tableau.basic), *limits)
        return tableau.in_order(xp, tableau.T.T @ moves, -moves)


class _Spreading(NamedTuple):
    shares: Array
    # T's rows, made orthogonal to those whose limits are met.
    normals: Matrix
    open: Mask


def _spread(xp: Ops, T: Matrix, allowed: Array, least: Array, most: Array) -> Array:
    """A p that is small beside `allowed`, with least <= T p <= most.

    A basis gathers the rounding of many sums into one, which is judged by its own terms alone.
    Each step meets the worst limit by the least change that keeps the earlier ones met.
    """
    reach = abs(T) @ allowed
    weights = xp.where(reach > 0.0, 1.0 / reach, 0.0)

    def excess(state: _Spreading) -> Array:
        moved = T @ (allowed * state.shares)
        return xp.where(state.open, (moved - xp.clip(moved, least, most)) * weights, 0.0)

    def project(state: _Spreading) -> _Spreading:
        amounts = excess(state)
        worst = xp.argmax(xp.abs(amounts))
        normal = state.normals.row(worst)
        direction = normal / xp.dot(normal, normal)
        change = xp.take(amounts, worst) * direction
        possible = xp.max_norm(change) < _MOST_SHARES
        return _Spreading(
            xp.where(possible, state.shares - change, state.shares),
            xp.minus_outer(state.normals, state.normals @ normal, direction, possible),
            state.open & (xp.arange(T.shape[0]) != worst),
        )

    start = _Spreading(0.0 * allowed, T.scaled(weights, allowed), reach > 0.0)
    return allowed * xp.loop(lambda s: xp.max_norm(excess(s)) > xp.eps**0.5, project, start).shares
