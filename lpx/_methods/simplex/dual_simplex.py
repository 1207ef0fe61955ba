"""The dual simplex method: where it starts, and what it answers."""

import math
from dataclasses import dataclass
from typing import Any

from lpx._core.effort import Effort
from lpx._core.primitives import FEW, Array, Mask, Ops, both
from lpx._lp.certificates import without_noise
from lpx._lp.model import BASIC, BETWEEN, Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.tableau import Tableau
from lpx._methods.base import Algorithm, Options, Snapshot
from lpx._methods.simplex import dual_steps, primal_steps
from lpx._methods.simplex.corner import Corner, Data, most_pivots
from lpx._methods.simplex.correction import corrected_x, corrected_y
from lpx._methods.simplex.reference import Reference, solved, with_basis
from lpx._methods.simplex.resuming import resumed

# Each takes two or three pivots, and the interior-point method costs about as much as fifty.
_MOST_REPRICED = 20.0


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
    # Whether the tableau is so small that each member had better copy it.
    small: bool = False
    # Whether members' x and y are found as changes to the reference's.
    anchored: bool = False
    # Whether it leaves a member whose costs are far from the reference's to the next method.
    hasty: bool = False
    scaling = Style.EXACT

    @property
    def title(self) -> str:
        return f"{'primal' if self.primal else 'dual'} simplex{' from a basis' * self.nearby}"

    @property
    def _steps(self) -> Any:
        return primal_steps if self.primal else dual_steps

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return FEW * 0.9 if self.nearby else most_pivots(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=6.0 if self.nearby else 2.0 * min(rows, columns))

    def _nearby_start(self, xp: Ops, scaled: Scaled) -> Reference:
        basis = scaled.start.basis
        if scaled.reference is None:
            # One basis is given for all, unless each member has a matrix of its own.
            with xp.only(True):
                start = with_basis(xp, Tableau.of(xp, scaled.lp.A), basis)
            return start._replace(tableau=self._to_keep(xp, start.tableau))
        start = solved(xp, scaled, self.to_vertex, self.large, self.anchored)
        start = start._replace(tableau=self._to_keep(xp, start.tableau))
        if basis is None:
            return start
        return with_basis(xp, start.tableau, basis)._replace(anchor=start.anchor)

    def _to_keep(self, xp: Ops, tableau: Tableau) -> Tableau:
        """Without its rounded zeros, most of a large tableau need not be read."""
        entries = tableau.T.values
        T = tableau.T.with_values(xp.where(xp.abs(entries) > xp.eps**0.85, entries, 0.0))
        return tableau._replace(T=T if self.small else T.for_few_changes())

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, Any]:
        tableau, sides, anchor = (
            self._nearby_start(xp, scaled) if self.nearby else (None, BETWEEN, None)
        )
        data = Data.of(xp, scaled)._replace(anchor=anchor)
        corner = Corner.of(xp, data, tableau, sides, self.to_vertex)
        state = self._steps.begin(xp, data, corner)
        if self.hasty:
            moved = xp.total(xp.as_float(state.corner.nonbasics.value != corner.nonbasics.value))
            state = state._replace(finished=state.finished | (moved > _MOST_REPRICED))
        return data, state

    def step(self, xp: Ops, data: Data, state: Any) -> Any:
        return self._steps.step(xp, data, state)

    def moved(self, state: Any) -> Mask:
        return state.moved

    def done(self, xp: Ops, data: Data, state: Any) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: Data, state: Any) -> Answer:
        corner = state.corner
        # If a row cannot be mended, its violation takes the place of the objective.
        violated = xp.arange(corner.T.shape[0]) == state.leaving
        violation = xp.where(violated, xp.where(state.excess > 0.0, 1.0, -1.0), 0.0)
        x = corrected_x(xp, data, corner)
        y = corrected_y(xp, data, corner, state.excess == 0.0, violation)
        ray = without_noise(xp, self._steps.ray(xp, data, state))
        return self._labelled(xp, data, corner, Answer(x, y, without_noise(xp, y), ray))

    def _labelled(self, xp: Ops, data: Data, corner: Corner, answer: Answer) -> Answer:
        v = corner.values(xp)
        codes, distance = corner.codes(xp), data.form.distance(xp, v)
        stray = (codes != BASIC) & (distance != 0.0) & ((v != 0.0) | (distance < math.inf))
        complete = both(answer.complete, ~xp.some(stray) if self.to_vertex else True)
        return answer._replace(basis=codes, complete=complete)

    @property
    def resumes(self) -> bool:
        return self.large

    def resumed(self, xp: Ops, data: Data, state: Any) -> tuple[Answer, Array]:
        answer, corner, steps = resumed(xp, data, state.corner)
        return self._labelled(xp, data, corner, answer), steps

    def snapshot(self, xp: Ops, data: Data, state: Any) -> Snapshot:
        form, corner = data.form, state.corner
        v = corner.values(xp)
        z = corner.in_order(xp, corner.z, 0.0 * corner.basics.value)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        return Snapshot(form.x_of(v), form.s_of(z), violation)
