"""How the interior methods end: project onto the face that the iterate identifies."""

from typing import NamedTuple

from lpx._certify import measure_optimality, measure_point
from lpx._methods.base import Progress, Task
from lpx._methods.projection import Projection
from lpx._methods.stacked import Stacked
from lpx._model import Answer
from lpx._primitives import Array, Mask, Ops


class Best(NamedTuple):
    """The most nearly optimal pair so far, and its worst residual."""

    x: Array
    y: Array
    error: Array

    @classmethod
    def at_first(cls, xp: Ops, x: Array, y: Array) -> "Best":
        return cls(x, y, xp.full(1, xp.huge))

    def or_better(self, xp: Ops, task: Task, x: Array, y: Array) -> "Best":
        point = measure_point(xp, task.lp, task.standards, x)
        error = measure_optimality(xp, task.lp, task.standards, point, y).worst(xp)
        return xp.select(error < self.error, Best(x, y, error), self)

    def or_finished(
        self, xp: Ops, task: Task, form: Stacked, v: Array, z: Array, wanted: Mask
    ) -> "Best":
        """An entry that is nearer to a bound than its reduced cost is to zero belongs on it."""

        def finish(best: Best) -> Best:
            bound = xp.where(z > 0.0, form.lower, form.upper)
            held = (form.lower == form.upper) | (xp.abs(v - bound) < xp.abs(z))
            face, point = Projection(xp, form, held), form.stack(xp, form.x_of(v))
            point = xp.where(
                held, bound, point + face.extended(xp, xp.where(held, bound - point, 0.0))
            )
            return best.or_better(xp, task, form.x_of(point), form.s_of(face.reduced(xp, z)))

        return xp.when(wanted, finish, self)

    def suffices(self, task: Task) -> Mask:
        return self.error <= 0.5 * task.standards.tol

    def progress(self, xp: Ops, task: Task, x: Array, y: Array, measure: Array) -> Progress:
        """The iterate, until it gives way to the answer."""
        return Progress(*xp.select(self.suffices(task), (self.x, self.y), (x, y)), measure)

    def answer(self) -> Answer:
        return Answer(self.x, self.y)
