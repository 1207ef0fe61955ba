"""Members that copy a small tableau copy the best one that the earlier members have ended at."""

from typing import NamedTuple

from lpx._core.kept_bases import TableauPool
from lpx._core.primitives import Array, Ops, both
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.simplex import phases
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.pool import NEAREST, Pool
from lpx._methods.simplex.state import SimplexState
from lpx._methods.simplex.tableau import Tableau
from lpx._methods.simplex.warm_start import shared_basis, warm_solution

# A tableau that is nearer than this to a known one is not worth its room.
_FEWEST_PIVOTS = 3.0


class Known(NamedTuple):
    tableaus: TableauPool
    scores: Pool


def _record(basis: Basis, sides: Array) -> tuple[Array, ...]:
    return basis.tableau.T.values, basis.basic, basis.nonbasic, sides


class FromKnownTableaus(Simplex):
    """On an engine that has no pool, every member starts from the reference's."""

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, SimplexState]:
        assert scaled.reference is not None
        codes = scaled.reference.start.basis
        basis = shared_basis(xp, scaled, codes)
        basis = basis._replace(factor=basis.tableau.for_members(xp, copied=True))
        data, sides = SimplexData.of(xp, scaled), xp.take(codes, basis.nonbasic)
        if tableaus := xp.tableau_pool(record := _record(basis, sides)):
            scores = Pool.of(xp, scaled)
            tableaus, (T, basic, nonbasic, sides) = tableaus.recalling(scores.query(xp), record)
            basis = Basis(Tableau(basis.tableau.T.with_values(T)), basic, nonbasic)
            data = data._replace(known=Known(tableaus, scores))
        solution = warm_solution(xp, data, basis, sides, self.to_vertex)
        return data, phases.begin(xp, data.working, solution)

    def answer(self, xp: Ops, data: SimplexData, state: SimplexState) -> Answer:
        answer, solution = super().answer(xp, data, state), state.solution
        if data.known is None:
            return answer
        tableaus, scores = data.known

        def remember(tableaus: TableauPool) -> TableauPool:
            score = scores.score(xp, solution, answer.y, data.working.dual)
            return tableaus.remembering(
                _record(solution.basis, solution.nonbasics.sides(xp)), score
            )

        # Only the score by distance needs no optimum.
        is_usable = phases.is_optimal(state) | (state.stuck & (scores.kind == NEAREST))
        is_new = tableaus.has_room & (state.steps >= _FEWEST_PIVOTS)
        tableaus = xp.when(is_new & is_usable, remember, tableaus)
        # A trace leaves out whatever no result depends on.
        return answer._replace(complete=both(answer.complete, tableaus.values >= 0.0))
