"""Conn (1976): minimise μ c·x plus the sum of the violations, with steps across breakpoints.

Algorithm 1 holds n constraints, and its steps are a `Vertex`'s. Algorithm 2 holds any number and
also moves within faces, and its steps are a `Face`'s. The line search and the rule for μ are one.
Once μ is negligible it is set to zero, and this is the two-phase simplex method.

The paper assumes that no vertex is degenerate. Here every step has a positive length, within
a tolerance that slowly widens (Gill, Murray, Saunders and Wright, 1989), so none can repeat.
"""

from dataclasses import dataclass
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
from lpx._methods.papers.line_search import Outcome, Rules, Stop, long_step
from lpx._methods.papers.vertex import Vertex
from lpx._methods.simplex.basic_solution import Variables
from lpx._methods.simplex.basis import Basis

_NEGLIGIBLE_MU = 5e-5


@dataclass(frozen=True)
class Penalty(Options):
    """Conn's exact penalty method. It also proves infeasibility and unboundedness.

    Attributes:
        algorithm: 1 goes from vertex to vertex, and 2 also crosses faces by projected
            gradients. By default, 2 if there is a `start` and 1 otherwise.
        mu: The objective's first weight, in the equilibrated problem. It is divided by ten
            whenever it proves too large.
        start: The first x, `(..., n)`. It need not be feasible.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.Penalty()).success)
        True
    """

    algorithm: int | None = None
    mu: float = 1.0
    start: Any = None
    _starts_from = "x"

    def __post_init__(self) -> None:
        self._require_choice("algorithm", (None, 1, 2))
        self._require_range("mu", zero=True)

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (Conn(self.algorithm, self.mu),)


class ConnData(NamedTuple):
    form: SlackForm
    tolerances: WorkingTolerances


class Face(NamedTuple):
    v: Array
    active: Mask
    direction: Array

    def advanced(
        self, xp: Ops, form: SlackForm, tolerances: WorkingTolerances, rules: Rules
    ) -> tuple["Face", Outcome]:
        v, active, numbers = self.v, self.active, xp.arange(form.size)
        slack = rules.width * tolerances.primal_at(xp, v)
        violations = form.violations(xp, v, slack, exempt=active)
        feasible = xp.max_norm(violations) == 0.0
        weight = rules.weight(xp, feasible)
        gradient = weight * form.cost + violations  # (2.8)

        # Step 1: the multipliers, and the constraint whose multiplier's sign is most wrong.
        # None is dropped before the face's own minimiser, which stops zigzags.
        projection = self.factorised(xp, form)
        u = projection.multipliers(xp, gradient)
        noise, downhill = tolerances.dual_at(xp, weight, gradient, u), projection.descent(xp, u)
        can_move = xp.where(u < 0.0, v < form.upper - slack, v > form.lower + slack)
        gain = xp.where(active & can_move, xp.abs(u), 0.0)
        sloped = xp.max_norm(downhill) > noise
        dropped, descends = xp.argmax(gain), sloped | (xp.largest(gain) > noise)
        staying = active & (sloped | (numbers != dropped))

        def search(_: tuple[Array, Stop]) -> tuple[Array, Stop]:
            # Step 2: the direction.
            edge = xp.where(xp.take(u, dropped) < 0.0, 1.0, -1.0) * projection.edge(xp, dropped)
            p = xp.where(staying, 0.0, xp.where(sloped, form.stack(xp, downhill), edge))
            # Steps 3 and 4: the minimum along it, by Algorithm 1.1.
            entries, rate = Variables(v, form.lower, form.upper), xp.dot(gradient, p)
            return p, long_step(xp, entries, p, rate, rules.walls, slack, rules.least_move * slack)

        p, stop = xp.when(descends, search, (xp.full(form.size, 0.0), Stop.nowhere(xp)))
        moved = v + stop.length * p, staying | (numbers == stop.blocking)
        v, active = xp.select(stop.exists, moved, (v, active))
        return Face(v, active, p), Outcome(feasible, descends, stop.exists)

    def position(self, xp: Ops) -> Array:
        return self.v

    def held(self, xp: Ops) -> Mask:
        return self.active

    def last_direction(self, xp: Ops) -> Array:
        return self.direction

    def factorised(self, xp: Ops, form: SlackForm) -> Projection:
        return Projection(xp, form, self.active)


class ConnState(NamedTuple):
    point: Vertex | Face
    mu: Array
    # The share of the feasibility tolerance that is in use.
    width: Array
    moved: Mask
    finished: Mask


@dataclass(frozen=True)
class Conn(Stepwise[ConnData, ConnState]):
    algorithm: int | None
    mu: float

    title = "penalty"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 100 + 20 * (rows + columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=rows + columns)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[ConnData, ConnState]:
        form = SlackForm.of(xp, scaled.lp)
        v = form.first_point(xp, scaled.start.x)
        is_x = xp.arange(form.size) < xp.number(form.A.shape[1])
        point: Vertex | Face
        if (self.algorithm or (1 if scaled.start.x is None else 2)) == 2:
            point = Face(v, is_x & (form.distance(xp, v) == 0.0), xp.full(form.size, 0.0))
        else:
            v = form.stack(xp, form.x_of(xp.clip(v, form.lower, form.upper)))
            point = Vertex.of(xp, form, Basis.slack(xp, form.A), v)
        no = xp.full(1, False)
        state = ConnState(point, xp.full(1, self.mu), xp.full(1, 0.5), no, no)
        return ConnData(form, WorkingTolerances.of(scaled.tolerances)), state

    def step(self, xp: Ops, data: ConnData, state: ConnState) -> ConnState:
        widening = 0.5 / self.iteration_limit(*map(xp.number, data.form.A.shape))
        rules = Rules(state.mu, state.width, widening)
        point, (feasible, descends, moves) = state.point.advanced(xp, *data, rules)

        # Step 1(b) and Remark 3: μ is too large at an infeasible minimiser, or along a ray.
        smaller = xp.where(state.mu > 10.0 * _NEGLIGIBLE_MU, 0.1 * state.mu, 0.0)
        finished = ~moves & (rules.walls | (feasible & ~descends))
        mu = xp.where(moves | finished, state.mu, smaller)
        return ConnState(point, mu, state.width * (1.0 + widening), moves, finished)

    def iterations(self, xp: Ops, state: ConnState) -> Array:
        return xp.as_float(state.moved)

    def done(self, xp: Ops, data: ConnData, state: ConnState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: ConnData, state: ConnState) -> Answer:
        """Put the active entries exactly on their bounds, and refine against A itself."""
        form, point = data.form, state.point
        v, active, direction = point.position(xp), point.held(xp), point.last_direction(xp)
        face, slack = point.factorised(xp, form), state.width * data.tolerances.primal_at(xp, v)
        violations = form.violations(xp, v, slack, exempt=active)
        feasible = xp.max_norm(violations) == 0.0

        def holding(target: Array, near: Array) -> Array:
            x = form.x_of(xp.where(active, target, near))
            change = xp.where(active, target - form.stack(xp, x), 0.0)
            return x + form.x_of(face.move(xp, change))

        def as_ray(_: Array) -> Array:
            return without_noise(xp, holding(direction, direction))

        x = holding(xp.where(form.distance(xp, v) <= slack, form.nearer_bound(xp, v), v), v)
        gradient = xp.where(feasible, form.cost, violations)

        def refined(y: Array) -> Array:
            return form.s_of(
                face.multipliers(xp, gradient + form.prices(xp, form.s_of(gradient) - y))
            )

        y = xp.repeat(2, refined, form.s_of(gradient))
        farkas = without_noise(xp, y - form.s_of(gradient))
        ray = xp.when(xp.dot(form.cost, direction) < 0.0, as_ray, 0.0 * x)
        return Answer(x, y, farkas, ray)

    def snapshot(self, xp: Ops, data: ConnData, state: ConnState) -> Snapshot:
        form, v = data.form, state.point.position(xp)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        y = form.s_of(state.point.factorised(xp, form).multipliers(xp, form.cost))
        return Snapshot(form.x_of(v), y, state.mu * xp.dot(form.cost, v) + violation)
