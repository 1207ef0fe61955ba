"""First bases on a sparse LU."""

import math
from dataclasses import dataclass

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import BASIC
from lpx._lp.scaling import Scaled
from lpx._lp.tolerances import VISIBLE
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.start import (
    FirstBasis,
    basic_solution,
    cheaper_sides,
    likeliest,
    resting_values,
)

# A crash may leave out any column, so it asks more of a pivot than a given basis can.
_LEAST_CRASH_PIVOT, _LEAST_CROSSOVER_PIVOT = 1e-2, 1e-6
# With more entries than this, thousands of pivots take longer than a few dense factorisations.
_FREE_FILL = 20_000.0
# So few variables do not start on their cheaper bounds. A far one, such as a flux's, violates
# hundreds of others, and primal steps get it to its place in under half the pivots.
_FEW_FLIPS = 4.0


def _unreachable_row(xp: Ops, data: SimplexData) -> tuple[Array, Mask]:
    """The row whose activity bounds miss its limits by most, and whether that is by far."""
    form = data.form
    lower, upper = form.x_of(form.lower), form.x_of(form.upper)

    def activity_bounds(low: Array, high: Array) -> tuple[Array, Array]:
        middle, radius = form.A @ (0.5 * (high + low)), abs(form.A) @ (0.5 * (high - low))
        return middle - radius, middle + radius

    least, most = activity_bounds(*(xp.where(xp.isfinite(v), v, 0.0) for v in (lower, upper)))
    falls, rises = activity_bounds(-xp.as_float(lower == -math.inf), xp.as_float(upper == math.inf))
    over = xp.where(falls == 0.0, least - form.s_of(form.upper), 0.0)
    under = xp.where(rises == 0.0, form.s_of(form.lower) - most, 0.0)
    size = xp.abs(least) + xp.abs(most) + data.tolerances.bounds.natural
    miss = xp.maximum(over, under) / size
    return xp.argmax(miss), xp.largest(miss) > VISIBLE


@dataclass(frozen=True)
class ColdStart(FirstBasis):
    """Variables that cost nothing replace the fixed slacks, which leaves y at zero."""

    # Whether it leaves a model that fills in, or takes long, to the interior-point method.
    gives_way: bool = False
    title = "sparse dual simplex"

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        return 1000 + 4 * rows if self.gives_way else super().most_pivots(rows, columns)

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 2.0 * min(rows, columns)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data = SimplexData.of(xp, scaled)
        form = data.form
        row, is_infeasible = _unreachable_row(xp, data)
        wanted = xp.as_float((form.cost == 0.0) & (form.lower < form.upper) & ~is_infeasible)
        factor = form.A.sparse_factor().choosing(wanted, _LEAST_CRASH_PIVOT)
        basis = Basis.of(factor.with_fill_limit(_FREE_FILL) if self.gives_way else factor)
        c, lower, upper = (xp.take(v, basis.nonbasic) for v in (form.cost, form.lower, form.upper))
        sides = cheaper_sides(xp, c, data.working.dual, BASIC)
        value, at_rest = (resting_values(xp, lower, upper, s, to_vertex) for s in (sides, BASIC))
        is_few = xp.total(xp.as_float(value != at_rest)) <= _FEW_FLIPS
        value = xp.where(is_few, at_rest, value)
        solution = basic_solution(xp, data, basis, value)
        # With the other rows set free, the first ratio test finds that this one cannot be mended.
        basic, least, most = solution.basics
        free = is_infeasible & (basis.basic != row + xp.number(form.A.shape[1]))
        basics = Variables(basic, xp.where(free, -math.inf, least), xp.where(free, math.inf, most))
        return data, solution._replace(basics=basics)


@dataclass(frozen=True)
class Crossover(FirstBasis):
    """From `scaled.start`: its basis if it has one, and otherwise its point."""

    gives_way: bool = False
    title = "sparse crossover"

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 5.0 + min(rows, columns)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data, given = SimplexData.of(xp, scaled), scaled.start.basis
        preference, v = likeliest(xp, data.form, scaled.start)
        least = xp.where(given is not None and xp.some(given != BASIC), 0.0, _LEAST_CROSSOVER_PIVOT)
        factor = data.form.A.sparse_factor().choosing(xp.as_float(preference >= 1.0), least)
        if self.gives_way:
            # Even an optimal basis is given up, since other members would pivot on its factors.
            factor = factor.with_fill_limit(_FREE_FILL)
            v = xp.where(factor.is_overfull(), float("nan"), v)
        basis = Basis.of(factor)
        return data, basic_solution(xp, data, basis, xp.take(v, basis.nonbasic))
