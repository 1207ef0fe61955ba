"""`ftran` and `btran` in doubled precision, on vectors like v, and how far rounding carries."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lpx._core import doubled
from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.tree import tree_map
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.basis import Basis

# As a power of eps, a correction that doubled precision cannot hold.
_BEYOND_DOUBLED = 2.2


class Refined(NamedTuple):
    value: Doubled
    # False if the factor is too worn for the corrections to converge.
    sound: Mask


class RefinedSolves:
    """The factor only preconditions: residuals are taken against A itself."""

    def __init__(self, xp: Ops, form: SlackForm, basis: Basis, corrections: Array = 12.0) -> None:
        self._xp, self._form, self._basis, self._most = xp, form, basis, corrections
        self._nonbasic = basis.joined(xp, 1.0, 0.0) > 0.0

    def _refined(
        self, first: Array, improve: Callable[[Doubled], tuple[Doubled, Array]]
    ) -> Refined:
        """Correct for as long as the corrections shrink. `improve` gives a value and its error."""
        xp = self._xp

        def shrinking(state: tuple[Doubled, Array, Array, Array]) -> Mask:
            value, size, before, count = state
            matters = size > xp.eps**_BEYOND_DOUBLED * xp.max_norm(value.high)
            return matters & (size <= 0.5 * before) & (count < self._most)

        def correct(
            state: tuple[Doubled, Array, Array, Array],
        ) -> tuple[Doubled, Array, Array, Array]:
            value, change = improve(state[0])
            return value.plus(change), xp.max_norm(change), state[1], state[3] + 1.0

        unknown = xp.full(1, math.inf)
        start = Doubled(first, 0.0 * first), unknown, unknown, xp.full(1, 0.0)
        value, size, _, _ = xp.loop(shrinking, correct, start)
        return Refined(value, size <= xp.eps * xp.max_norm(value.high))

    def _stacked(self, of_x: Doubled, of_s: Doubled) -> Doubled:
        return Doubled(*(self._xp.concat(parts) for parts in zip(of_x, of_s, strict=True)))

    def ftran(self, target: Doubled) -> Refined:
        """The v with K v = 0 whose nonbasic entries are the target's."""
        xp, form, basis = self._xp, self._form, self._basis

        def roughly(target: Array) -> Array:
            nonbasic = xp.take(target, basis.nonbasic)
            return basis.joined(xp, nonbasic, basis.factor.ftran(nonbasic))

        def improve(v: Doubled) -> tuple[Doubled, Array]:
            x = tree_map(form.x_of, v)
            v = self._stacked(x, doubled.product(xp, form.A, x).plus(0.0))
            return v, roughly(target.minus(v.high) - v.low)

        v, sound = self._refined(roughly(target.high), improve)
        return Refined(xp.select(self._nonbasic, target, v), sound)

    def btran(self, gradient: Array) -> Refined:
        """The gradient less Kᵀy, for the y that leaves nothing on the basic variables.

        The gradient must be zero on the nonbasic rows.
        """
        xp, form, basis = self._xp, self._form, self._basis

        def roughly(gradient: Array) -> Array:
            return basis.joined(xp, basis.reduced_costs(xp, gradient), 0.0)

        def improve(z: Doubled) -> tuple[Doubled, Array]:
            of_s = tree_map(form.s_of, z)
            y = Doubled(of_s.high - form.s_of(gradient), of_s.low)
            priced = doubled.product(xp, form.A.T, y)
            of_x = Doubled(form.x_of(gradient), 0.0 * priced.high).plus(-priced.high)
            z = self._stacked(of_x.plus(-priced.low), of_s)
            left = xp.where(self._nonbasic, 0.0, z.high)
            return z, roughly(left) - left

        z, sound = self._refined(roughly(gradient), improve)
        return Refined(Doubled(*(xp.where(self._nonbasic, part, 0.0) for part in z)), sound)

    def primal_error(self, own: Array) -> Array:
        """How far each basic variable may be out, if every variable may be by its `own` amount."""
        nonbasic, basic = self._basis.split(self._xp, own)
        carried = self._basis.tableau.magnitudes().ftran(nonbasic)
        return self._basis.joined(self._xp, 0.0, basic + carried)

    def dual_error(self, own: Array) -> Array:
        nonbasic, basic = self._basis.split(self._xp, own)
        carried = self._basis.tableau.magnitudes().btran(basic)
        return self._basis.joined(self._xp, nonbasic + carried, 0.0)

    def primal_move(self, own: Array, least: Array, most: Array) -> Array:
        """A move between `least` and `most`, in which each variable errs by about its `own`.

        A basis gathers the rounding of many rows into one, and this spreads it out again.
        """
        xp, basis, tableau = self._xp, self._basis, self._basis.tableau
        limits = (xp.take(side, basis.basic) for side in (least - own, most + own))
        moves = tableau.least_move(xp, xp.take(own, basis.nonbasic), *limits)
        return basis.joined(xp, moves, tableau.ftran(moves))

    def dual_move(self, own: Array, least: Array, most: Array) -> Array:
        xp, basis, tableau = self._xp, self._basis, self._basis.tableau
        limits = (xp.take(side, basis.nonbasic) for side in (least - own, most + own))
        moves = tableau.transposed().least_move(xp, xp.take(own, basis.basic), *limits)
        return basis.joined(xp, tableau.btran(moves), -moves)
