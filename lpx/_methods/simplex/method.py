"""The simplex method as an algorithm. Its first basis makes it a crossover or a warm start."""

from dataclasses import dataclass

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.base import Algorithm, AnyAlgorithm, Options, Snapshot
from lpx._methods.simplex import phases, primal
from lpx._methods.simplex.answers import SimplexData, answer_at, corrected_x, duals_at
from lpx._methods.simplex.start import FirstBasis, SlackBasis
from lpx._methods.simplex.state import SimplexState

# Each takes two or three pivots, and the interior-point method costs about as much as fifty.
_MOST_WRONG_SIGNS = 20.0


@dataclass(frozen=True)
class DualSimplex(Options):
    """The dual simplex method, with bound flipping and Devex pricing.

    It also proves infeasibility and unboundedness. Where members share their matrix, each pivots
    from the basis of one reference member.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.DualSimplex()).success)
        True
    """

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (Simplex(SlackBasis()),)


@dataclass(frozen=True)
class Simplex(Algorithm[SimplexData, SimplexState]):
    start: FirstBasis
    # Without it, a variable that costs nothing may stay superbasic.
    to_vertex: bool = False
    scaling = Style.EXACT

    @property
    def title(self) -> str:
        return self.start.title

    @property
    def shares_start(self) -> bool:
        return self.start.is_shared

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return self.start.most_pivots(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=self.start.usual_pivots(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, SimplexState]:
        data, solution = self.start(xp, scaled, self.to_vertex)
        return data, phases.begin(xp, data.working, solution)

    def iterate(
        self, xp: Ops, data: SimplexData, state: SimplexState, limit: Array
    ) -> tuple[SimplexState, Array]:
        state = phases.run(xp, data.working, data.form.cost, state, limit, self.to_vertex)
        return state, state.steps

    def done(self, xp: Ops, data: SimplexData, state: SimplexState) -> Mask:
        return phases.finished(state)

    def answer(self, xp: Ops, data: SimplexData, state: SimplexState) -> Answer:
        y = duals_at(xp, data, state)
        return answer_at(xp, data, state, corrected_x(xp, data, state.solution), y, self.to_vertex)

    def snapshot(self, xp: Ops, data: SimplexData, state: SimplexState) -> Snapshot:
        form, basis, v = data.form, state.solution.basis, state.solution.values(xp)
        z = basis.joined(xp, basis.reduced_costs(xp, form.cost), 0.0)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        return Snapshot(form.x_of(v), form.s_of(z), violation)


class SimplexWithEarlyExit(Simplex):
    """Leaves a member whose costs are far from the start's to the next method."""

    def most_wrong_signs(self, rows: Array, columns: Array) -> Array:
        return _MOST_WRONG_SIGNS

    def init(self, xp: Ops, scaled: Scaled) -> tuple[SimplexData, SimplexState]:
        data, solution = self.start(xp, scaled, self.to_vertex)
        wrong = primal.dual_infeasible(xp, solution.nonbasics, solution.z, data.working.dual)
        state = phases.begin(xp, data.working, solution)
        most = self.most_wrong_signs(*map(xp.number, data.form.A.shape))
        return data, state._replace(stuck=xp.total(xp.as_float(wrong)) > most)


class SimplexWhileNear(SimplexWithEarlyExit):
    """Leaves a member whose updates would cost more than a tableau of its own."""

    def most_wrong_signs(self, rows: Array, columns: Array) -> Array:
        return 0.5 * rows * columns / (rows + columns)
