"""Members of a batch start from the bases that earlier ones have found, and add their own."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lpx._core.effort import Effort
from lpx._core.kept_bases import SparseFactor
from lpx._core.primitives import Array, Mask, Ops, either
from lpx._lp.model import BASIC, Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.base import Algorithm, Judge, Snapshot, Verdict
from lpx._methods.simplex import dual, phases, primal
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.pool import BOUNDS, Pool
from lpx._methods.simplex.revised.method import RevisedSimplex
from lpx._methods.simplex.revised.starts import Crossover
from lpx._methods.simplex.start import resting_values
from lpx._methods.simplex.state import SimplexState
from lpx._methods.simplex.warm_start import warm_solution


class PoolData(NamedTuple):
    simplex: SimplexData
    pool: Pool


class PoolState(NamedTuple):
    simplex: SimplexState
    y: Array
    # Whether y is that of the known basis, and whether the member's own given one took its place.
    knows_y: Mask
    loaded: Mask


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


def _is_optimal(xp: Ops, data: SimplexData, solution: BasicSolution) -> Mask:
    _, nonbasics, basics, z = solution
    feasible = dual.choose_row(xp, basics, 1.0, data.working.primal).excess == 0.0
    return feasible & ~xp.some(primal.dual_infeasible(xp, nonbasics, z, data.working.dual))


@dataclass(frozen=True)
class FromKnownBases(Algorithm[PoolData, PoolState]):
    to_vertex: bool = False
    scaling = RevisedSimplex.scaling
    title = "sparse simplex from a basis"
    shares_start = True

    @property
    def _simplex(self) -> RevisedSimplex:
        return RevisedSimplex(Crossover(), self.to_vertex)

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return self._simplex.iteration_limit(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(sparse_pivots=6.0 + 0.1 * math.sqrt(rows))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[PoolData, PoolState]:
        assert scaled.reference is not None
        data, pool = SimplexData.of(xp, scaled), Pool.of(xp, scaled)
        form, codes, query = data.form, scaled.reference.start.basis, pool.query(xp)
        factor = form.A.sparse_factor().with_reference(xp.as_float(codes == BASIC), codes, pool.z)
        same_costs = query.kind == BOUNDS
        factor = _most_feasible(xp, data, factor.recalling(query), same_costs, self.to_vertex)
        # With the same costs, a known basis's gradient is its reduced costs.
        z, sides = factor.gradient(), factor.sides()
        knows_y = same_costs & xp.some(z != 0.0)
        basis = Basis.of(factor)
        own = xp.take(z, basis.nonbasic)
        own = xp.when(~knows_y, lambda _: basis.reduced_costs(xp, form.cost), own)
        data = data._replace(form=pool.with_inherited_shifts(xp, form))
        solution, loaded = warm_solution(xp, data, basis, sides, self.to_vertex, own), False
        if (given := scaled.start.basis) is not None:

            def load(known: BasicSolution) -> BasicSolution:
                basis = Basis.of(known.basis.lu.loading(xp.as_float(given == BASIC)))
                sides = xp.take(given, basis.nonbasic)
                return warm_solution(xp, data, basis, sides, self.to_vertex)

            is_basis = xp.total(xp.as_float(given == BASIC)) == xp.number(form.A.shape[0])
            loaded = is_basis & ~_is_optimal(xp, data, solution)
            solution = xp.when(loaded, load, solution)
        data, state = self._simplex.begin(xp, data, solution)
        return PoolData(data, pool), PoolState(state, form.s_of(z), knows_y, loaded)

    def iterate(
        self, xp: Ops, data: PoolData, state: PoolState, limit: Array
    ) -> tuple[PoolState, Array]:
        own, steps = self._simplex.iterate(xp, data.simplex, state.simplex, limit)
        is_feasible = own.violation.excess == 0.0
        is_new = either(state.loaded, steps > 0.0)
        stale = is_new | ~(state.knows_y & is_feasible)
        y = xp.when(stale, lambda _: self._simplex.duals(xp, data.simplex, own), state.y)

        def remember(factor: SparseFactor) -> SparseFactor:
            score = data.pool.score(xp, own.solution, y, data.simplex.working.dual)
            return factor.remembering(own.solution.nonbasics.sides(xp), score)

        factor = xp.when(phases.is_optimal(own) & is_new, remember, own.solution.basis.lu)
        return state._replace(simplex=own.with_factor(factor), y=y), steps

    def done(self, xp: Ops, data: PoolData, state: PoolState) -> Mask:
        return self._simplex.done(xp, data.simplex, state.simplex)

    def answer(self, xp: Ops, data: PoolData, state: PoolState) -> Answer:
        return self._simplex.answer_with(xp, data.simplex, state.simplex, state.y)

    def snapshot(self, xp: Ops, data: PoolData, state: PoolState) -> Snapshot:
        return self._simplex.snapshot(xp, data.simplex, state.simplex)

    def resume(
        self,
        xp: Ops,
        data: PoolData,
        state: PoolState,
        limit: Array,
        judge: Judge[Verdict],
        failure: Verdict,
    ) -> tuple[Verdict, Array]:
        # Refinement shifts bounds by its own account.
        own = data.simplex._replace(form=SlackForm.of(xp, data.simplex.lp))
        return self._simplex.resume(xp, own, state.simplex, limit, judge, failure)
