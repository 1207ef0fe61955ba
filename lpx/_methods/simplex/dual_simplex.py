"""The dual simplex method: where it starts, and what it answers."""

import math
from dataclasses import dataclass
from typing import Any

from lpx._core.effort import Effort
from lpx._core.primitives import FEW, Array, Mask, Ops
from lpx._lp.certificates import without_noise
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.tableau import Tableau, preferred_basis
from lpx._methods.base import Algorithm, Options, Snapshot
from lpx._methods.pivoting.first_basis import AT_LOWER, AT_UPPER, BASIC, BETWEEN
from lpx._methods.simplex import dual_steps, primal_steps
from lpx._methods.simplex.corner import Corner, Data, most_pivots
from lpx._methods.simplex.correction import corrected_x, corrected_y
from lpx._methods.simplex.reference import reference_vertex


@dataclass(frozen=True)
class DualSimplex(Options):
    """The dual simplex method, with bound flipping and Devex pricing.

    It also proves infeasibility and unboundedness. Where members share their matrix, each pivots
    from the tableau of one reference member.
    """

    def _algorithms(self) -> tuple[Algorithm, ...]:
        return (Simplex(),)


@dataclass(frozen=True)
class Simplex(Algorithm):
    to_vertex: bool = False
    # Whether it starts from the reference member or a warm start, and soon gives up.
    nearby: bool = False
    # Whether that start is feasible, so that the steps are primal.
    primal: bool = False
    # Whether the reference is too large to be solved by pivots alone.
    large: bool = False
    scaling = Style.EXACT

    @property
    def _steps(self) -> Any:
        return primal_steps if self.primal else dual_steps

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return FEW * 0.9 if self.nearby else most_pivots(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=6.0 if self.nearby else 2.0 * min(rows, columns))

    def _first_tableau(self, xp: Ops, scaled: Scaled) -> tuple[Tableau, Array]:
        if scaled.reference is None:
            tableau, side = Tableau.of(xp, scaled.lp.A), BETWEEN
        else:
            tableau, side = reference_vertex(xp, scaled.reference, self.to_vertex, self.large)
        if (basis := scaled.start.basis) is not None:
            tableau = _to_keep(xp, tableau) if scaled.reference else tableau
            with xp.only(xp.live if scaled.reference else True):
                tableau = preferred_basis(xp, tableau, xp.where(basis == BASIC, 1.0, xp.eps**0.75))
            side = xp.take(basis, tableau.nonbasic)
        return tableau, side

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, Any]:
        data = Data.of(xp, scaled)
        tableau, side = self._first_tableau(xp, scaled) if self.nearby else (None, BETWEEN)
        if tableau and not (scaled.reference and scaled.start.basis is not None):
            tableau = _to_keep(xp, tableau)
        corner = Corner.of(xp, data.form, tableau, side, self.to_vertex)
        return data, self._steps.begin(xp, data, corner)

    def step(self, xp: Ops, data: Data, state: Any) -> Any:
        return self._steps.step(xp, data, state)

    def moved(self, state: Any) -> Mask:
        return state.moved

    def done(self, xp: Ops, data: Data, state: Any) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: Data, state: Any) -> Answer:
        form, corner, (m, n) = data.form, state.corner, data.form.A.shape
        v = corner.in_order(xp, corner.nonbasics.value, corner.basics.value)
        x = corrected_x(xp, form, corner, v)

        # If a row cannot be mended, its violation takes the place of the objective.
        feasible, sign = state.excess == 0.0, xp.where(state.excess > 0.0, 1.0, -1.0)
        violated = xp.arange(n + m) == xp.take(corner.basics.number, state.leaving)
        gradient = xp.where(feasible, form.cost, xp.where(violated, sign, 0.0))
        y = corrected_y(xp, form, corner, gradient)

        held = corner.nonbasics
        sides = xp.where(
            held.lower == held.upper, xp.where(corner.z < 0.0, AT_UPPER, AT_LOWER), held.sides(xp)
        )
        codes = corner.in_order(xp, sides, xp.full(m, BASIC))
        distance = form.distance(xp, v)
        stray = (codes != BASIC) & (distance != 0.0) & ((v != 0.0) | (distance < math.inf))
        complete = ~xp.some(stray) if self.to_vertex else True
        ray = without_noise(xp, self._steps.ray(xp, data, state))
        return Answer(x, y, without_noise(xp, y), ray, codes, complete)

    def snapshot(self, xp: Ops, data: Data, state: Any) -> Snapshot:
        form, corner = data.form, state.corner
        v = corner.in_order(xp, corner.nonbasics.value, corner.basics.value)
        z = corner.in_order(xp, corner.z, 0.0 * corner.basics.value)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        return Snapshot(form.x_of(v), form.s_of(z), violation)


def _to_keep(xp: Ops, tableau: Tableau) -> Tableau:
    """Without its rounded zeros, most of a large tableau need not be read."""
    entries = tableau.T.values
    T = tableau.T.with_values(xp.where(xp.abs(entries) > xp.eps**0.85, entries, 0.0))
    return tableau._replace(T=T.for_few_changes())
