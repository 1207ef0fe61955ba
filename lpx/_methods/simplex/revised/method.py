"""The simplex method on a sparse LU. It refines an answer that fails, as it needs no tableau."""

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Ops
from lpx._lp.model import BASIC, Answer
from lpx._lp.scaling import Scaled
from lpx._methods.base import Judge, Verdict
from lpx._methods.simplex import phases
from lpx._methods.simplex.answers import SimplexData, answer_at, corrected_x, duals_at
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.refine.rounds import refine
from lpx._methods.simplex.revised.starts import ColdStart, Crossover
from lpx._methods.simplex.start import Crash
from lpx._methods.simplex.state import SimplexState

# Large models are degenerate, and a perturbation near rounding would leave them to stall.
_RELAXATION = 100.0


class RevisedSimplex(Simplex):
    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(sparse_pivots=self.start.usual_pivots(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, SimplexState]:
        return self.begin(xp, *self.start(xp, scaled, self.to_vertex))

    def begin(
        self, xp: Ops, data: SimplexData, solution: BasicSolution
    ) -> tuple[SimplexData, SimplexState]:
        relaxed = data.working._replace(relaxation=_RELAXATION)
        return data._replace(working=relaxed), phases.begin(xp, relaxed, solution)

    def duals(self, xp: Ops, data: SimplexData, state: SimplexState) -> Array:
        """As the steps have left them."""
        solution = state.solution
        return data.form.s_of(solution.basis.joined(xp, solution.z, 0.0))

    def answer(self, xp: Ops, data: SimplexData, state: SimplexState) -> Answer:
        y = duals_at(xp, data, state, self.duals(xp, data, state))
        answer = answer_at(
            xp, data, state, corrected_x(xp, data, state.solution), y, self.to_vertex
        )
        # Going on from a basis that fills its room would fail in the same way.
        basis = xp.where(state.solution.basis.lu.is_overfull(), BASIC, answer.basis)
        # A superbasic variable may be needlessly far out, where it would enlarge the allowances.
        return answer._replace(basis=basis, provisional=isinstance(self.start, ColdStart))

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
        return xp.when(
            ~state.solution.basis.lu.is_overfull() & (limit > 0.0),
            lambda old: refine(
                xp, data, state, self.to_vertex, xp.minimum(limit, own), judge, old[0]
            ),
            (failure, xp.full(1, 0.0)),
        )


def crossover(lu: bool, vertex: bool, gives_way: bool = False) -> Simplex:
    return RevisedSimplex(Crossover(gives_way), vertex) if lu else Simplex(Crash(), vertex)
