"""The tableau that members of one matrix start from.

It depends only on what they share, so every engine works it out once for many of them. Whatever
becomes of the reference member, its tableau is one of their matrix.
"""

from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Ops
from lpx._lp.model import BETWEEN, Start
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.tableau import Tableau
from lpx._methods.interior_point.predictor_corrector import PredictorCorrector
from lpx._methods.pivoting.first_basis import likeliest_basis
from lpx._methods.simplex import dual_steps
from lpx._methods.simplex.corner import Corner, Data, Part, at_most, most_pivots
from lpx._methods.simplex.correction import corrected_y


def _from_inside(xp: Ops, reference: Scaled, data: Data) -> tuple[Tableau, Array]:
    """Thousands of pivots would wear a tableau out, so an interior point names the basis."""
    method, form = PredictorCorrector(damped=True), data.form
    fixed, state = method.init(xp, reference)
    done, step = partial(method.done, xp, fixed), partial(method.step, xp, fixed)
    point = at_most(xp, method.iteration_limit(*form.A.shape), done, step, state)[0].point
    start = Start(point.x, point.y, reference.lp.c - form.A.T @ point.y)
    tableau, target = likeliest_basis(xp, form, start)
    sides = Part(target, target, form.lower, form.upper).sides(xp)
    return tableau, xp.take(sides, tableau.nonbasic)


class Reference(NamedTuple):
    tableau: Tableau
    # Where each nonbasic entry rests.
    sides: Array
    # In the caller's units, where it saves members work.
    y: Array | None = None


def solved(xp: Ops, reference: Scaled, to_vertex: bool, large: bool, priced: bool) -> Reference:
    data, limit = Data.of(xp, reference), most_pivots(*map(xp.number, reference.lp.A.shape))
    with xp.only(True):
        tableau, sides = _from_inside(xp, reference, data) if large else (None, BETWEEN)
        state = dual_steps.begin(xp, data, Corner.of(xp, data.form, tableau, sides, to_vertex))
        step = partial(dual_steps.step, xp, data)
        corner = at_most(xp, limit, lambda state: state.finished, step, state)[0].corner
    found = Reference(corner.tableau(xp), corner.nonbasics.sides(xp))
    if not (large or priced):
        return found
    y, small = corrected_y(xp, data, corner, data.form.cost, 0.0), data.standards.costs.small
    if large:
        y = corrected_y(xp, data._replace(reference_y=y, large=True), corner, data.form.cost, small)
    y = y * reference.units.rows
    return found._replace(y=xp.where(xp.isfinite(y), y / reference.units.objective, 0.0))
