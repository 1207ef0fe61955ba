"""More dual steps for a corner whose answer was not certified, from values in doubled precision.

A large model's other rescues each take a tableau of their own, and so cost a thousand times more.
"""

from functools import partial
from typing import NamedTuple

from lpx._core.doubled import Doubled
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._methods.algebra.refined_basis import RefinedBasis
from lpx._methods.algebra.tolerances import Tolerances
from lpx._methods.simplex import dual_steps
from lpx._methods.simplex.corner import Corner, Data, at_most

_ROUNDS, _MOST_STEPS, _CORRECTIONS = 4.0, 150.0, 2.0


class _Round(NamedTuple):
    corner: Corner
    v: Doubled
    z: Doubled
    steps: Array
    settled: Mask


def _true_bounds(xp: Ops, data: Data, corner: Corner) -> Corner:
    held = corner.nonbasics
    lower, upper = (xp.take(side, held.number) for side in data.form[2:])
    return corner._replace(nonbasics=held._replace(lower=lower, upper=upper))


def _round(xp: Ops, data: Data, before: _Round) -> _Round:
    form, corner = data.form, _true_bounds(xp, data, before.corner)
    z = RefinedBasis(xp, form, corner.tableau(xp), _CORRECTIONS).reduced(form.cost).value
    state = dual_steps.begin(xp, data, corner._replace(z=xp.take(z.high, corner.nonbasics.number)))
    corner, basics = state.corner, state.corner.basics
    target = corner.in_order(xp, corner.nonbasics.value, basics.value)
    basis = RefinedBasis(xp, form, corner.tableau(xp), _CORRECTIONS)
    v = basis.extended(Doubled(target, 0.0 * target)).value

    # A row that depends on others misses its limit by the rounding of the data.
    x, nearest = form.x_of(v.high), xp.clip(v.high, form.lower, form.upper)
    excused = xp.concat([0.0 * x, 8.0 * xp.eps * (abs(form.A) @ xp.abs(x))])
    values = xp.where(xp.abs(v.high - nearest) <= excused, nearest, v.high)
    corner = corner.with_values(xp.take(values, basics.number), corner.nonbasics.value)
    leaving, excess = dual_steps.worst_row(xp, data, corner.basics, state.weights)
    settled = (excess == 0.0) & ~state.box.in_use
    state = state._replace(corner=corner, leaving=leaving, excess=excess, finished=settled)
    step = partial(dual_steps.step, xp, data)
    state, steps = at_most(xp, _MOST_STEPS, lambda state: state.finished, step, state)
    return _Round(state.corner, v, z, before.steps + steps, settled)


def resumed(xp: Ops, data: Data, corner: Corner) -> tuple[Answer, Corner, Array]:
    """A refined answer, its corner, and the steps that it took."""
    form, small = data.form, data.standards.bounds.small
    data = data._replace(
        tolerances=Tolerances(2.0 * xp.eps * small, 1e-3 * data.tolerances.of_costs)
    )
    # A loop would copy all the matrix's room. A change by nothing copies just what is in use.
    zeros = (xp.full(size, 0.0) for size in corner.T.shape)
    corner = corner._replace(T=xp.minus_outer(corner.T, next(zeros), next(zeros), True))
    none = Doubled(xp.full(form.size, 0.0), xp.full(form.size, 0.0))
    start = _Round(corner, none, none, xp.full(1, 0.0), xp.full(1, False))
    last, _ = at_most(xp, _ROUNDS, lambda own: own.settled, partial(_round, xp, data), start)
    (x, x_low), (y, y_low) = map(form.x_of, last.v), map(form.s_of, last.z)
    return Answer(x, y, complete=last.settled, x_low=x_low, y_low=y_low), last.corner, last.steps
