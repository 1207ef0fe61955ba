"""How the interior methods end: project onto the face that the iterate identifies."""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.optimality import error_of
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.polishing import onto_face, polished
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.base import Snapshot


class Best(NamedTuple):
    """The most nearly optimal pair so far, and its worst residual."""

    x: Array
    y: Array
    error: Array

    @classmethod
    def at_first(cls, xp: Ops, x: Array, y: Array) -> "Best":
        return cls(x, y, xp.full(1, xp.huge))

    def or_better(self, xp: Ops, scaled: Scaled, x: Array, y: Array) -> "Best":
        error = error_of(xp, scaled.lp, scaled.tolerances, x, y)
        return xp.select(error < self.error, Best(x, y, error), self)

    def or_finished(
        self, xp: Ops, scaled: Scaled, form: SlackForm, v: Array, z: Array, wanted: Mask
    ) -> "Best":
        """An entry that is nearer to a bound than its reduced cost is to zero belongs on it."""

        def finish(best: Best) -> Best:
            bound = xp.where(z > 0.0, form.lower, form.upper)
            active = (form.lower == form.upper) | (xp.abs(v - bound) < xp.abs(z))
            point, multipliers = onto_face(xp, form, active, bound, v, z)
            return best.or_better(xp, scaled, form.x_of(point), form.s_of(multipliers))

        return xp.when(wanted, finish, self)

    def suffices(self, scaled: Scaled) -> Mask:
        return self.error <= 0.5 * scaled.tolerances.tol

    def snapshot(self, xp: Ops, scaled: Scaled, x: Array, y: Array, measure: Array) -> Snapshot:
        """The iterate, until it gives way to the answer."""
        return Snapshot(*xp.select(self.suffices(scaled), (self.x, self.y), (x, y)), measure)

    def answer(self, xp: Ops, scaled: Scaled) -> Answer:
        near = self.error <= scaled.tolerances.tol
        return Answer(*polished(xp, scaled.lp, scaled.tolerances, self.x, self.y, near))
