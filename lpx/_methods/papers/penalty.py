"""Conn (1976): minimise μ c·x plus the sum of the violations, with steps across breakpoints.

Algorithm 1 holds n constraints and goes from vertex to vertex, by a `Vertex`. Algorithm 2
holds any number and also moves within faces, by a `Projection`. They share every other step.
Once μ is negligible it is set to zero, and this is the two-phase simplex method.

The paper assumes that no vertex is degenerate. Here every step has a positive length, within
a tolerance that slowly widens (Gill, Murray, Saunders and Wright, 1989), so none can repeat.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops, either
from lpx._lp.certificates import without_noise
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.projection import NO_ENTRY, Projection, WorkingSet
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.base import AnyAlgorithm, Options, Snapshot, Stepwise
from lpx._methods.papers.line_search import Stop, long_step
from lpx._methods.papers.vertex import Vertex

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


class ConnState(NamedTuple):
    v: Array
    face: Vertex | WorkingSet
    mu: Array
    # The share of the feasibility tolerance that is in use.
    width: Array
    # The last pseudo-gradient's multipliers, and the last direction.
    multipliers: Array
    direction: Array
    moved: Mask
    finished: Mask


class Slope(NamedTuple):
    """The penalty function around the current point."""

    face: Vertex | Projection
    # How far outside its bounds an entry may be and still satisfy them.
    slack: Array
    feasible: Mask
    gradient: Array
    multipliers: Array
    # A multiplier this small counts as zero.
    noise: Array


class Release(NamedTuple):
    """Each active entry's claim to be let go, the way it would go, and the bounds on that step."""

    gain: Array
    sign: Array
    limits: SlackForm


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
        if (self.algorithm or (1 if scaled.start.x is None else 2)) == 2:
            return self._begin(
                xp, scaled, form, v, WorkingSet(is_x & (form.distance(xp, v) == 0.0))
            )
        v = form.stack(xp, form.x_of(xp.clip(v, form.lower, form.upper)))
        return self._begin(xp, scaled, form, v, Vertex.of(xp, form.A))

    def _begin(
        self, xp: Ops, scaled: Scaled, form: SlackForm, v: Array, face: Vertex | WorkingSet
    ) -> tuple[ConnData, ConnState]:
        zeros, no = xp.full(form.size, 0.0), xp.full(1, False)
        state = ConnState(v, face, xp.full(1, self.mu), xp.full(1, 0.5), zeros, zeros, no, no)
        return ConnData(form, WorkingTolerances.of(scaled.tolerances)), state

    def step(self, xp: Ops, data: ConnData, state: ConnState) -> ConnState:
        # Step 1: the multipliers, and the constraint whose multiplier's sign is most wrong.
        # None is dropped before the face's own minimiser, which stops zigzags.
        slope = _slope(xp, data, state)
        release = self._release(xp, data.form, state, slope)
        sloped = slope.face.slopes(xp, slope.multipliers, slope.noise)
        dropped = xp.where(sloped, NO_ENTRY, xp.argmax(release.gain))
        descends = either(sloped, xp.largest(release.gain) > 0.0)
        walls = state.mu == 0.0
        widening = 0.5 / self.iteration_limit(*map(xp.number, data.form.A.shape))

        def search(_: tuple[Array, Stop]) -> tuple[Array, Stop]:
            # Step 2: the direction.
            p = slope.face.direction(xp, dropped, release.sign, slope.multipliers)
            # Steps 3 and 4: the minimum along it, by Algorithm 1.1.
            rate, slack = xp.dot(slope.gradient, p), slope.slack
            return p, long_step(
                xp, release.limits, state.v, p, rate, walls, slack, widening * slack
            )

        p, stop = xp.when(descends, search, (xp.full(data.form.size, 0.0), Stop.nowhere(xp)))
        moves = stop.exists

        # Step 1(b) and Remark 3: μ is too large at an infeasible minimiser, or along a ray.
        smaller = xp.where(state.mu > 10.0 * _NEGLIGIBLE_MU, 0.1 * state.mu, 0.0)
        finished = ~moves & (walls | (slope.feasible & ~descends))
        return ConnState(
            v=xp.where(moves, state.v + stop.length * p, state.v),
            face=state.face.exchanged(xp, dropped, stop.blocking, moves),
            mu=xp.where(moves | finished, state.mu, smaller),
            width=state.width * (1.0 + widening),
            multipliers=slope.multipliers,
            direction=p,
            moved=moves,
            finished=finished,
        )

    def _release(self, xp: Ops, form: SlackForm, state: ConnState, slope: Slope) -> Release:
        v, u, slack = state.v, slope.multipliers, slope.slack
        can_move = xp.where(u < 0.0, v < form.upper - slack, v > form.lower + slack)
        gain = xp.where(state.face.active & can_move & (xp.abs(u) > slope.noise), xp.abs(u), 0.0)
        return Release(gain, xp.where(u < 0.0, 1.0, -1.0), form)

    def iterations(self, xp: Ops, state: ConnState) -> Array:
        return xp.as_float(state.moved)

    def done(self, xp: Ops, data: ConnData, state: ConnState) -> Mask:
        return state.finished

    def answer(self, xp: Ops, data: ConnData, state: ConnState) -> Answer:
        """Put the active entries exactly on their bounds, and refine against A itself."""
        form, v, active = data.form, state.v, state.face.active
        face, slack = (
            state.face.factorised(xp, form),
            state.width * data.tolerances.primal_at(xp, v),
        )
        violations = form.violations(xp, v, slack, exempt=active)
        feasible = xp.max_norm(violations) == 0.0

        def holding(target: Array, near: Array) -> Array:
            x = form.x_of(xp.where(active, target, near))
            change = xp.where(active, target - form.stack(xp, x), 0.0)
            return x + form.x_of(face.move(xp, change))

        def as_ray(_: Array) -> Array:
            return without_noise(xp, holding(state.direction, state.direction))

        x = holding(xp.where(form.distance(xp, v) <= slack, form.nearer_bound(xp, v), v), v)
        gradient = xp.where(feasible, form.cost, violations)
        y = form.s_of(state.multipliers) / xp.where(state.mu > 0.0, state.mu, 1.0)
        y = form.s_of(face.multipliers(xp, gradient + form.prices(xp, form.s_of(gradient) - y)))
        farkas = without_noise(xp, y - form.s_of(gradient))
        ray = xp.when(xp.dot(form.cost, state.direction) < 0.0, as_ray, 0.0 * x)
        return Answer(x, y, farkas, ray)

    def snapshot(self, xp: Ops, data: ConnData, state: ConnState) -> Snapshot:
        form = data.form
        violation = xp.total(xp.maximum(-form.distance(xp, state.v), 0.0))
        y = form.s_of(state.face.factorised(xp, form).multipliers(xp, form.cost))
        return Snapshot(form.x_of(state.v), y, state.mu * xp.dot(form.cost, state.v) + violation)


def _slope(xp: Ops, data: ConnData, state: ConnState) -> Slope:
    form, slack = data.form, state.width * data.tolerances.primal_at(xp, state.v)
    violations = form.violations(xp, state.v, slack, exempt=state.face.active)
    feasible = xp.max_norm(violations) == 0.0
    weight = xp.where(state.mu == 0.0, xp.as_float(feasible), state.mu)
    gradient = weight * form.cost + violations  # (2.8)
    face = state.face.factorised(xp, form)
    u = face.multipliers(xp, gradient)
    return Slope(
        face, slack, feasible, gradient, u, data.tolerances.dual_at(xp, weight, gradient, u)
    )
