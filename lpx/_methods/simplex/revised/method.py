"""The simplex method on a sparse LU. It refines an answer that fails, as it needs no tableau."""

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Ops
from lpx._core.sparse_factor import SparseFactor
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.base import Judge, Verdict
from lpx._methods.simplex import phases
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.refine.rounds import refine
from lpx._methods.simplex.revised.pool import Pool
from lpx._methods.simplex.state import SimplexState

# Large models are degenerate, and a perturbation near rounding would leave them to stall.
_RELAXATION = 100.0


class RevisedSimplex(Simplex):
    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(sparse_pivots=self.start.usual_pivots(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, SimplexState]:
        data, solution = self.start(xp, scaled, self.to_vertex)
        relaxed = data.working._replace(relaxation=_RELAXATION)
        return data._replace(working=relaxed), phases.begin(xp, relaxed, solution)

    def iterate(
        self, xp: Ops, data: SimplexData, state: SimplexState, limit: Array
    ) -> tuple[SimplexState, Array]:
        state, steps = super().iterate(xp, data, state, limit)
        if (scaled := data.scaled) is None:
            return state, steps
        solution, factor = state.solution, state.solution.basis.factor
        assert isinstance(factor, SparseFactor)

        def remember(factor: SparseFactor) -> SparseFactor:
            score = Pool.of(xp, scaled).score(xp, solution, data.working.dual)
            return factor.remembering(solution.nonbasics.sides(xp), score)

        is_optimal = (state.violation.excess == 0.0) & (state.edge.move == 0.0)
        basis = solution.basis._replace(
            factor=xp.when(is_optimal & (steps > 0.0), remember, factor)
        )
        return state._replace(solution=solution._replace(basis=basis)), steps

    def answer(self, xp: Ops, data: SimplexData, state: SimplexState) -> Answer:
        """The first round of refinement would offer the same vertex, at several times the cost."""
        return super().answer(xp, data, state)._replace(has_allowance=True)

    def resume(
        self,
        xp: Ops,
        data: SimplexData,
        state: SimplexState,
        limit: Array,
        judge: Judge[Verdict],
        failure: Verdict,
    ) -> tuple[Verdict, Array]:
        own = self.iteration_limit(*map(xp.number, data.form.A.shape)) - state.steps
        limit = xp.minimum(limit, own)
        return refine(xp, data, state, self.to_vertex, limit, judge, failure)
