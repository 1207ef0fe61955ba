"""How the interior methods end: project onto the face that the iterate identifies."""

import math
from abc import abstractmethod
from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Data, Mask, Ops, State
from lpx._lp.model import Answer
from lpx._lp.optimality import error_of
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.polishing import onto_face, polished
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.base import Snapshot, Stepwise

# Polishing nearly always succeeds below this error, and often does above it.
_NEAR = 1e-4


def _face(xp: Ops, form: SlackForm, v: Array, z: Array) -> tuple[Mask, Array]:
    """An entry that is nearer to a bound than its reduced cost is to zero belongs on it."""
    bound = xp.where(z > 0.0, form.lower, form.upper)
    return (form.lower == form.upper) | (xp.abs(v - bound) < xp.abs(z)), bound


def shows_a_vertex(xp: Ops, form: SlackForm, v: Array, z: Array) -> Mask:
    """Unless the LP is degenerate, a finish fails on any other face, or from outside the bounds."""
    face = _face(xp, form, v, z)[0]
    inside = xp.every(face | (form.distance(xp, v) > 0.0))
    return inside & (xp.total(xp.as_float(face)) == xp.number(form.A.shape[1]))


class Best(NamedTuple):
    """The most nearly optimal pair so far, its worst residual, and whether a review is due."""

    x: Array
    y: Array
    error: Array
    due: Mask

    @classmethod
    def at_first(cls, xp: Ops, x: Array, y: Array) -> "Best":
        return cls(x, y, xp.full(1, math.inf), xp.full(1, False))

    def reviewed(
        self, xp: Ops, scaled: Scaled, form: SlackForm, v: Array, z: Array, finish: bool
    ) -> "Best":
        """With this iterate's projection onto its face, or else itself, if that is better."""

        def projected(_: tuple[Array, Array]) -> tuple[Array, Array]:
            return onto_face(xp, form, *_face(xp, form, v, z), v, z)

        def attempt(state: tuple[Best, Mask]) -> tuple[Best, Mask]:
            best, projects = state[0], state[0].due
            pair = xp.when(projects, projected, (v, z)) if finish else (v, z)
            x, y = form.x_of(pair[0]), form.s_of(pair[1])
            error = error_of(xp, scaled.lp, scaled.tolerances, x, y)
            best = Best(*xp.select(error < best.error, (x, y, error), best[:3]), xp.full(1, False))
            return best, projects & ~best.suffices(scaled)

        start = self, xp.full(1, True)
        best, _ = xp.loop(lambda state: state[1], attempt, start) if finish else attempt(start)
        return best._replace(error=xp.minimum(best.error, xp.huge))

    def suffices(self, scaled: Scaled) -> Mask:
        return self.error <= 0.5 * scaled.tolerances.tol

    @property
    def is_near(self) -> Mask:
        """Near a degenerate vertex, rounding in the normal equations stops a method just short."""
        return self.error <= _NEAR

    def snapshot(self, xp: Ops, scaled: Scaled, x: Array, y: Array, measure: Array) -> Snapshot:
        """The iterate, until it gives way to the answer."""
        return Snapshot(*xp.select(self.suffices(scaled), (self.x, self.y), (x, y)), measure)

    def answer(self, xp: Ops, scaled: Scaled) -> Answer:
        wanted = self.error < 1.0
        return Answer(*polished(xp, scaled.lp, scaled.tolerances, self.x, self.y, wanted))


class Reviewed(Stepwise[Data, State]):
    """Steps until a review is due, then the review, and so on.

    A review costs more than a step. With it outside their loop, lanes take theirs together.
    """

    @abstractmethod
    def is_due(self, state: State) -> Mask: ...

    @abstractmethod
    def review(self, xp: Ops, data: Data, state: State) -> State: ...

    def iterate(self, xp: Ops, data: Data, state: State, limit: Array) -> tuple[State, Array]:
        def stepping(fixed: tuple[Data, Array], counted: tuple[State, Array]) -> Mask:
            return self.running(xp, fixed, counted) & ~self.is_due(counted[0])

        def step(fixed: tuple[Data, Array], counted: tuple[State, Array]) -> tuple[State, Array]:
            return self.step(xp, fixed[0], counted[0]), counted[1] + 1.0

        def turn(fixed: tuple[Data, Array], counted: tuple[State, Array]) -> tuple[State, Array]:
            state, steps = xp.iterate(stepping, step, fixed, counted)
            return self.review(xp, fixed[0], state), steps

        return xp.iterate(partial(self.running, xp), turn, (data, limit), (state, xp.full(1, 0.0)))
