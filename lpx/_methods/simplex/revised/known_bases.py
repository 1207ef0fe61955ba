"""Members of a batch start from the bases that earlier ones have found, and add their own."""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from lpx._core.effort import Effort
from lpx._core.kept_bases import SparseFactor
from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.model import BASIC, Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.base import Algorithm, Judge, Snapshot, Verdict
from lpx._methods.simplex import dual, phases, primal
from lpx._methods.simplex.answers import SimplexData, answer_at, duals_at
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.pool import BOUNDS, Pool
from lpx._methods.simplex.revised.incumbent import Incumbent, keeping
from lpx._methods.simplex.revised.method import RevisedSimplex
from lpx._methods.simplex.revised.starts import Crossover
from lpx._methods.simplex.state import SimplexState
from lpx._methods.simplex.warm_start import preferred_values, resting_on, warm_solution


class PoolData(NamedTuple):
    simplex: SimplexData
    pool: Pool
    incumbent: Incumbent
    # The known basis's reduced costs serve as costs, and are zero on most of any near basis.
    # Pricing with them then takes less, and errs only in what has changed.
    cost: Array
    # It gives way after their product.
    most_pivots: Array
    patience: Array


class PoolState(NamedTuple):
    simplex: SimplexState
    # The known basis's, and whether they are still the member's.
    y: Array
    knows_y: Mask
    # Whether the basis is no longer the known one, and whether dual steps have met the incumbent.
    is_new: Mask
    is_cut_off: Mask
    gives_way: Mask


class _Trial(NamedTuple):
    """A known basis at the member's bounds, but with no reduced costs."""

    solution: BasicSolution
    sides: Array
    # How many basic variables are beyond their bounds.
    miss: Array


def _most_feasible(
    xp: Ops, data: SimplexData, factor: SparseFactor, wanted: Mask, to_vertex: bool
) -> _Trial:
    """In a degenerate model several bases share the best duals. One solve tests each."""

    def trial(factor: SparseFactor) -> _Trial:
        sides, no_z = factor.sides(), xp.full(1, 0.0)
        solution = resting_on(xp, data, Basis.of(factor), sides, to_vertex, no_z)
        value, lower, upper = solution.basics
        beyond = xp.maximum(lower - value, value - upper) > data.working.primal
        return _Trial(solution, sides, xp.total(xp.as_float(beyond)))

    return xp.loop(
        lambda own: wanted & (own.miss > 0.0) & own.solution.basis.lu.has_another(own.miss),
        lambda own: trial(own.solution.basis.lu.trying_another(own.miss)),
        trial(factor),
    )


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
        pool, codes = Pool.of(xp, scaled, inherits_shifts=True), scaled.reference.start.basis
        data, form = SimplexData.of(xp, scaled)._replace(form=pool.form), pool.form
        factor = form.A.sparse_factor().with_reference(xp.as_float(codes == BASIC), codes, pool.z)
        factor, same_costs = factor.recalling(pool.query(xp)), pool.kind == BOUNDS
        solution, sides, miss = _most_feasible(xp, data, factor, same_costs, self.to_vertex)
        basis, incumbent = solution.basis, Incumbent.none(xp, pool)
        if not self.to_vertex:
            incumbent = Incumbent.of(xp, data, pool, basis.lu, same_costs & (miss > 0.0))
        # With the same costs, a known basis's gradient is its reduced costs.
        z = basis.lu.gradient()
        own = xp.take(z, basis.nonbasic)
        knows_y = same_costs & xp.some(own != 0.0)
        own = xp.when(~knows_y, lambda _: basis.reduced_costs(xp, form.cost), own)
        solution = xp.when(
            miss > 0.0,
            lambda old: old.moved_to(xp, preferred_values(xp, data, old, sides, self.to_vertex)),
            solution._replace(z=own),
        )
        loaded = no = xp.full(1, False)
        if scaled.start.basis is not None:
            solution, loaded = self._given_unless_optimal(xp, data, solution, scaled.start.basis)
        data, state = self._simplex.begin(xp, data, solution)
        most_pivots = scaled.most_pivots, solution.basis.lu.patience()
        own_data = PoolData(data, pool, incumbent, xp.where(knows_y, z, form.cost), *most_pivots)
        return own_data, PoolState(state, form.s_of(z), knows_y, loaded, no, no)

    def _given_unless_optimal(
        self, xp: Ops, data: SimplexData, known: BasicSolution, codes: Array
    ) -> tuple[BasicSolution, Mask]:
        def load(known: BasicSolution) -> BasicSolution:
            basis = Basis.of(known.basis.lu.loading(xp.as_float(codes == BASIC)))
            return warm_solution(xp, data, basis, xp.take(codes, basis.nonbasic), self.to_vertex)

        is_basis = xp.total(xp.as_float(codes == BASIC)) == xp.number(data.form.A.shape[0])
        wanted = is_basis & ~_is_optimal(xp, data, known)
        return xp.when(wanted, load, known), wanted

    def iterate(
        self, xp: Ops, data: PoolData, state: PoolState, limit: Array
    ) -> tuple[PoolState, Array]:
        working, cost, most = data.simplex.working, data.cost, data.most_pivots * data.patience
        limit = xp.minimum(limit, most)
        is_met = partial(data.incumbent.is_met, xp, data.simplex)
        own = phases.run(xp, working, cost, state.simplex, limit, self.to_vertex, is_met)
        is_new = state.is_new | (own.steps > 0.0)
        is_cut_off = phases.needs_dual(own) & (own.steps < limit)
        gives_way = ~phases.finished(own) & (own.steps >= most)
        state = state._replace(is_new=is_new, is_cut_off=is_cut_off, gives_way=gives_way)
        return state._replace(simplex=own), own.steps

    def done(self, xp: Ops, data: PoolData, state: PoolState) -> Mask:
        return state.is_cut_off | state.gives_way | phases.finished(state.simplex)

    def answer(self, xp: Ops, data: PoolData, state: PoolState) -> Answer:
        """The basis is also remembered. Later members may finish one that has given way."""
        simplex, pool, incumbent, *_ = data
        own, solution = state.simplex, state.simplex.solution
        excess = xp.where(state.is_cut_off | state.gives_way, 0.0, own.violation.excess)
        priced = own._replace(violation=own.violation._replace(excess=excess))
        stale = state.is_new | ~(state.knows_y & (excess == 0.0))

        def duals(_: Array) -> Array:
            # Later members inherit them, unless the costs differ.
            corrects = (pool.kind == BOUNDS) | (excess != 0.0)
            y = self._simplex.duals(xp, simplex, own)
            return xp.when(corrects, partial(duals_at, xp, simplex, priced), y)

        x, y = simplex.form.x_of(solution.values(xp)), xp.when(stale, duals, state.y)
        # The first round of refinement would offer the same vertex, at several times the cost.
        answer = answer_at(xp, simplex, own, x, y, self.to_vertex)._replace(provisional=True)

        def remember(factor: SparseFactor) -> SparseFactor:
            score = pool.score(xp, solution, y, simplex.working.dual)
            share = own.steps / data.most_pivots
            factor = factor.remembering(solution.nonbasics.sides(xp), score, share)
            return keeping(xp, pool, factor, solution.values(xp), ~state.gives_way)

        is_useful = (phases.is_optimal(own) & state.is_new) | state.gives_way
        factor = xp.when(is_useful, remember, solution.basis.lu)
        # A trace leaves out whatever no result depends on.
        answer = answer._replace(complete=both(answer.complete, factor.values >= 0.0))
        return incumbent.in_place_of(xp, answer, state.is_cut_off)

    def corrected(
        self, xp: Ops, data: PoolData, state: PoolState, judge: Judge[Verdict], failure: Verdict
    ) -> Verdict:
        """The corrected point takes the place of the one that `answer` has kept."""
        own, last = data.simplex, state.simplex

        def offer(_: Verdict) -> Verdict:
            answer = self._simplex.answer(xp, own, last)._replace(provisional=True)
            v = xp.concat([answer.x, own.form.s_of(last.solution.values(xp))])
            kept = keeping(xp, data.pool, last.solution.basis.lu, v, phases.is_optimal(last))
            return judge(answer._replace(complete=both(answer.complete, kept.values >= 0.0)))[0]

        return xp.when((last.violation.excess == 0.0) & ~state.gives_way, offer, failure)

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
        """The refined point takes the place of the one that `answer` has kept."""
        # Refinement shifts bounds by its own account.
        own, last = data.simplex._replace(form=SlackForm.of(xp, data.simplex.lp)), state.simplex

        def with_point(answer: Answer) -> tuple[tuple[Verdict, Array, Mask], Mask]:
            # Refined duals may prove the incumbent, while their own point is still infeasible.
            beyond = xp.max_norm(answer.x - own.lp.columns.clip(xp, answer.x)) > own.working.primal
            answer = data.incumbent.in_place_of(xp, answer, state.is_cut_off & beyond)
            verdict, fails = judge(answer)
            return (verdict, answer.x, fails), fails

        limit = xp.where(state.gives_way, 0.0, limit)
        start = failure, xp.full(own.lp.A.shape[1], 0.0), xp.full(1, True)
        (verdict, x, fails), steps = self._simplex.resume(xp, own, last, limit, with_point, start)
        is_optimal = ~fails & (state.is_cut_off | phases.is_optimal(last))
        kept = keeping(xp, data.pool, last.solution.basis.lu, own.form.stack(xp, x), is_optimal)
        return verdict, steps + 0.0 * kept.values
