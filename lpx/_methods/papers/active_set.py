"""Dax (1988): an active-set method whose directions are residuals of least-squares problems.

The active set is a mask that holds every tight constraint, however dependent they are. At a vertex
that is not degenerate, (2.3) and (2.7) are square systems, and an updated tableau solves them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.certificates import without_noise
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.projection import Projection
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.base import AnyAlgorithm, Options, Snapshot, Stepwise
from lpx._methods.papers.bounded_least_squares import Fit, bounded_fit
from lpx._methods.papers.line_search import Rules, long_step, negligible
from lpx._methods.papers.vertex import Vertex
from lpx._methods.simplex.basic_solution import Variables
from lpx._methods.simplex.basis import Basis


@dataclass(frozen=True)
class ActiveSet(Options):
    """Dax's active-set method. It also proves infeasibility and unboundedness.

    Attributes:
        strategy: How to leave a dead point. `"A"` always takes the steepest feasible descent.
            `"B"` drops one constraint, unless the point is degenerate.
        start: The first x, `(..., n)`. Phase one repairs it if it is not feasible.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.ActiveSet()).success)
        True
    """

    strategy: str = "B"
    start: Any = None
    _starts_from = "x"

    def __post_init__(self) -> None:
        self._require_choice("strategy", ("A", "B"))

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (Dax(self.strategy),)


class DaxData(NamedTuple):
    form: SlackForm
    tolerances: WorkingTolerances


class DaxState(NamedTuple):
    v: Array
    active: Mask
    y: Array
    direction: Array
    # The size of the last residual, and the steps of the subproblem that gave it.
    steepness: Array
    minor_iterations: Array
    finished: Mask


@dataclass(frozen=True)
class Dax(Stepwise[DaxData, DaxState]):
    strategy: str

    title = "active set"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 100 + 20 * (rows + columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=2.0 * (rows + columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[DaxData, DaxState]:
        form, tolerances = SlackForm.of(xp, scaled.lp), WorkingTolerances.of(scaled.tolerances)
        v, zero = form.first_point(xp, scaled.start.x), xp.full(1, 0.0)
        active = xp.abs(form.distance(xp, v)) <= tolerances.primal_at(xp, v)
        steepness = xp.max_norm(form.cost)
        state = DaxState(v, active, 0.0 * form.s_of(v), 0.0 * v, steepness, zero, xp.full(1, False))
        return DaxData(form, tolerances), state

    def iterate(
        self, xp: Ops, data: DaxData, state: DaxState, limit: Array
    ) -> tuple[DaxState, Array]:
        if self.strategy == "A" or data.form.A.has_sparse_ldl or xp.compiles_slowly:
            return super().iterate(xp, data, state, limit)

        def turn(
            fixed: tuple[DaxData, Array], counted: tuple[DaxState, Array]
        ) -> tuple[DaxState, Array]:
            (data, limit), (state, steps) = fixed, counted
            # A tableau wears, so the last word is always with least squares.
            v, active, taken = _along_edges(xp, data, state.v, state.active, limit - steps - 1.0)
            state = self.step(xp, data, state._replace(v=v, active=active))
            return state, steps + taken + self.iterations(xp, state)

        return xp.iterate(partial(self.running, xp), turn, (data, limit), (state, xp.full(1, 0.0)))

    def step(self, xp: Ops, data: DaxData, state: DaxState) -> DaxState:
        form, v, active = data.form, state.v, state.active
        projection, slack = Projection(xp, form, active), data.tolerances.primal_at(xp, v)
        bound = form.nearer_bound(xp, v)
        v = form.stack(xp, form.x_of(v))
        v = v + projection.move(xp, xp.where(active, bound - v, 0.0))

        # Section 6: until the point is feasible, the objective is the sum of the violations.
        violations = form.violations(xp, v, slack, exempt=active)
        weight = xp.as_float(xp.max_norm(violations) == 0.0)
        g = weight * form.cost + violations

        # Step 1: solve (2.3).
        reduced = projection.multipliers(xp, g)
        y, r = xp.where(active, reduced, 0.0), projection.descent(xp, reduced)
        noise = data.tolerances.dual_at(xp, weight, g, y)

        # Step 2: move away from a dead point, if its multipliers break (2.6).
        may_rise, may_fall = active & (bound == form.lower), active & (bound == form.upper)
        wrong = xp.where(xp.where(y > 0.0, may_rise, may_fall), 0.0, xp.abs(y))
        leaving = (xp.max_norm(r) <= noise) & (xp.largest(wrong) > noise)
        if self.strategy == "B":
            r, dropped = _drop_one(xp, form, projection, active, y, wrong, r, leaving)
            leaving = leaving & ~dropped
        fit = Fit(y, r, xp.full(1, 0.0), ~leaving)
        y, r, minor_iterations, _ = bounded_fit(xp, form, may_rise, may_fall, fit, noise, leaving)

        # Step 3: the line search.
        u = form.stack(xp, r)
        staying = active & ~xp.where(
            u > negligible(xp, u), ~may_fall, (u < -negligible(xp, u)) & ~may_rise
        )
        u = xp.where(staying, 0.0, u)
        entries = Variables(v, form.lower, form.upper)
        stop = long_step(xp, entries, u, xp.dot(g, u), xp.full(1, True), 0.5 * slack)
        moves = (xp.max_norm(r) > noise) & stop.exists
        v = xp.where(moves, v + stop.length * u, v)
        blocking = moves & (xp.arange(form.size) == stop.blocking)
        active = staying | blocking | (xp.abs(form.distance(xp, v)) <= slack)
        return DaxState(
            v, active, form.s_of(y - violations), u, xp.max_norm(r), minor_iterations, ~moves
        )

    def iterations(self, xp: Ops, state: DaxState) -> Array:
        return xp.as_float(~state.finished)

    def done(self, xp: Ops, data: DaxData, state: DaxState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: DaxData, state: DaxState) -> Answer:
        ray = without_noise(xp, data.form.x_of(state.direction))
        return Answer(data.form.x_of(state.v), state.y, without_noise(xp, state.y), ray)

    def snapshot(self, xp: Ops, data: DaxData, state: DaxState) -> Snapshot:
        return Snapshot(data.form.x_of(state.v), state.y, state.steepness)


def _along_edges(
    xp: Ops, data: DaxData, v: Array, active: Mask, most: Array
) -> tuple[Array, Mask, Array]:
    """Strategy B's steps for as long as no vertex is degenerate, and their number."""
    form, tolerances = data
    rules = Rules(mu=xp.full(1, 0.0), width=0.5, least_move=0.0)

    def step(own: tuple[Vertex, Array, Mask]) -> tuple[Vertex, Array, Mask]:
        vertex, outcome = own[0].advanced(xp, form, tolerances, rules)
        steps = own[1] + xp.as_float(outcome.moves)
        return vertex, steps, outcome.moves & (steps < most) & ~vertex.is_degenerate(xp, tolerances)

    def walk(start: tuple[Array, Mask, Array]) -> tuple[Array, Mask, Array]:
        basis = Basis.slack(xp, form.A).preferring(xp, xp.as_float(~active))
        independent = xp.smallest(xp.take(xp.as_float(active), basis.nonbasic)) > 0.0
        first = Vertex.of(xp, form, basis, v), start[2], independent
        vertex, steps, _ = xp.loop(lambda own: own[2], step, first)
        end = vertex.position(xp)
        tight = vertex.held(xp) | (xp.abs(form.distance(xp, end)) <= tolerances.primal_at(xp, end))
        return end, xp.where(independent, tight, active), steps

    is_square = xp.total(xp.as_float(active)) == xp.number(form.A.shape[1])
    return xp.when(is_square & (most > 0.0), walk, (v, active, xp.full(1, 0.0)))


def _drop_one(
    xp: Ops,
    form: SlackForm,
    projection: Projection,
    active: Mask,
    y: Array,
    wrong: Array,
    r: Array,
    wanted: Mask,
) -> tuple[Array, Mask]:
    """Theorem 3: the residual of (2.7), and whether the point was nondegenerate enough for it."""

    def drop(_: tuple[Array, Mask]) -> tuple[Array, Mask]:
        i = xp.argmax(wrong)
        edge = projection.edge(xp, i)
        miss = xp.where(active, edge - xp.as_float(xp.arange(form.size) == i), 0.0)
        exact = xp.max_norm(miss) <= xp.root_eps
        along = form.x_of(edge)
        return xp.where(exact, along * (-xp.take(y, i) / xp.dot(along, along)), r), exact

    few_enough = xp.total(xp.as_float(active)) <= xp.number(form.A.shape[1])
    return xp.when(wanted & few_enough, drop, (r, xp.full(1, False)))
