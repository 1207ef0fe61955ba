"""First bases on a sparse LU."""

import math
from dataclasses import dataclass

from lpx._core.primitives import Array, Mask, Ops
from lpx._core.sparse_factor import SparseFactor
from lpx._lp.model import BASIC
from lpx._lp.scaling import Scaled
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.revised.pool import BOUNDS, Pool
from lpx._methods.simplex.start import (
    FirstBasis,
    basic_solution,
    cheaper_sides,
    likeliest,
    resting_values,
)
from lpx._methods.simplex.warm_start import warm_solution

# A crash may leave out any column, so it asks more of a pivot than a given basis can.
_LEAST_CRASH_PIVOT, _LEAST_CROSSOVER_PIVOT = 1e-2, 1e-6


@dataclass(frozen=True)
class ColdStart(FirstBasis):
    """Variables that cost nothing replace the fixed slacks, which leaves y at zero."""

    title = "sparse dual simplex"

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 2.0 * min(rows, columns)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data = SimplexData.of(xp, scaled)
        form = data.form
        wanted = xp.as_float((form.cost == 0.0) & (form.lower < form.upper))
        basis = Basis.of(form.A.sparse_factor().choosing(wanted, _LEAST_CRASH_PIVOT))
        c, lower, upper = (xp.take(v, basis.nonbasic) for v in (form.cost, form.lower, form.upper))
        sides = cheaper_sides(xp, c, data.working.dual, BASIC)
        value = resting_values(xp, lower, upper, sides, to_vertex)
        return data, basic_solution(xp, data, basis, value)


@dataclass(frozen=True)
class Crossover(FirstBasis):
    """From `scaled.start`: its basis if it has one, and otherwise its point."""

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
        basis = Basis.of(factor)
        return data, basic_solution(xp, data, basis, xp.take(v, basis.nonbasic))


def _most_feasible(
    xp: Ops, data: SimplexData, factor: SparseFactor, wanted: Mask, to_vertex: bool
) -> SparseFactor:
    """In a degenerate model several bases share the best duals. One solve tests each."""

    def test(own: tuple[SparseFactor, Mask]) -> tuple[SparseFactor, Mask]:
        factor, form = own[0], data.form
        basis = Basis.of(factor)
        (lower, least), (upper, most) = (basis.split(xp, side) for side in (form.lower, form.upper))
        basic = factor.ftran(resting_values(xp, lower, upper, factor.sides(), to_vertex))
        miss = xp.total(xp.as_float(xp.maximum(least - basic, basic - most) > data.working.primal))
        more = (miss > 0.0) & (factor.ties() > 0.0)
        return xp.when(miss > 0.0, lambda own: own.trying_another(miss), factor), more

    return xp.loop(lambda own: own[1], test, (factor, wanted & (factor.ties() > 0.0)))[0]


@dataclass(frozen=True)
class KnownBasis(FirstBasis):
    """The best in the pool, or else the member's own given one."""

    title = "sparse simplex from a basis"
    is_shared = True

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 6.0 + 0.1 * math.sqrt(rows)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data, given = SimplexData.of(xp, scaled), scaled.start.basis
        assert scaled.reference is not None
        codes = scaled.reference.start.basis
        factor = data.form.A.sparse_factor().with_reference(xp.as_float(codes == BASIC), codes)
        factor = factor.recalling(query := (pool := Pool.of(xp, scaled)).query(xp))
        factor = _most_feasible(xp, data, factor, query.kind == BOUNDS, to_vertex)
        sides = factor.sides()
        if given is not None:

            def load(old: tuple[SparseFactor, Array]) -> tuple[SparseFactor, Array]:
                factor = old[0].choosing(xp.as_float(given == BASIC), 0.0)
                return factor, xp.take(given, factor.order()[1])

            is_basis = xp.total(xp.as_float(given == BASIC)) == xp.number(scaled.lp.A.shape[0])
            factor, sides = xp.when(is_basis, load, (factor, sides))
        data = data._replace(form=pool.with_inherited_shifts(xp, data.form), scaled=scaled)
        return data, warm_solution(xp, data, Basis.of(factor), sides, to_vertex)
