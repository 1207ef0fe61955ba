"""The tableau that members of one matrix start from.

It depends only on what they share, so every engine works it out once for many of them. Whatever
becomes of the reference member, its tableau is one of their matrix.
"""

from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Ops
from lpx._lp.model import BASIC, BETWEEN, Start
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.tableau import Tableau, preferred_basis
from lpx._methods.interior_point.predictor_corrector import PredictorCorrector
from lpx._methods.pivoting.first_basis import likeliest_basis
from lpx._methods.simplex import dual_steps
from lpx._methods.simplex.corner import Anchor, Corner, Data, Part, at_most, most_pivots
from lpx._methods.simplex.correction import corrected_x, corrected_y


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
    anchor: Anchor | None = None


def with_basis(xp: Ops, tableau: Tableau, codes: Array) -> Reference:
    tableau = preferred_basis(xp, tableau, xp.where(codes == BASIC, 1.0, xp.eps**0.75))
    return Reference(tableau, xp.take(codes, tableau.nonbasic))


def _afresh(xp: Ops, data: Data, corner: Corner) -> Corner:
    """Elimination straight to the same basis errs far less than the way there did."""
    codes, v = corner.codes(xp), corner.values(xp)
    tableau = with_basis(xp, Tableau.of(xp, data.form.A), codes).tableau
    fresh = Corner.of(xp, data, tableau, BETWEEN, False)
    return fresh.resting_at(xp, data, xp.take(v, tableau.nonbasic))


def _anchor(xp: Ops, data: Data, corner: Corner) -> Anchor:
    """Zeros, if the reference has no finite answer."""
    form, (m, n) = data.form, data.form.A.shape
    # Members would inherit whatever was excused.
    data = data._replace(standards=data.standards._replace(tol=0.0))
    basic = xp.take(form.stack(xp, corrected_x(xp, data, corner)), corner.basics.number)
    y = corrected_y(xp, data, corner, True, 0.0)
    is_basic = corner.in_order(xp, xp.full(n, 0.0), xp.full(m, 1.0)) > 0.0
    prices = xp.where(is_basic, form.cost, form.prices(xp, y))
    v = corner.in_order(xp, corner.nonbasics.value, basic)
    usable = xp.isfinite(xp.max_norm(v) + xp.max_norm(prices) + xp.max_norm(y))
    return Anchor(*(xp.where(usable, vector, 0.0) for vector in (v, y, prices)))


def solved(xp: Ops, scaled: Scaled, to_vertex: bool, large: bool, anchors: bool) -> Reference:
    """The reference of `scaled`, with an anchor in the units of that member."""
    reference = scaled.reference
    assert reference is not None
    data, limit = Data.of(xp, reference), most_pivots(*map(xp.number, reference.lp.A.shape))
    with xp.only(True):
        tableau, sides = _from_inside(xp, reference, data) if large else (None, BETWEEN)
        state = dual_steps.begin(xp, data, Corner.of(xp, data, tableau, sides, to_vertex))
        step = partial(dual_steps.step, xp, data)
        corner = at_most(xp, limit, lambda state: state.finished, step, state)[0].corner
        if anchors and not large:
            corner = _afresh(xp, data, corner)
        found = Reference(corner.tableau(xp), corner.nonbasics.sides(xp))
        if not anchors:
            return found
        anchor = _anchor(xp, data, corner)
    ratios = (own / other for own, other in zip(scaled.factors, reference.factors, strict=True))
    per_bound, per_cost = (xp.where(xp.isfinite(ratio), ratio, 0.0) for ratio in ratios)
    return found._replace(anchor=anchor._replace(per_bound=per_bound, per_cost=per_cost))
