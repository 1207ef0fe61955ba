"""A basic solution's x, y and ray, corrected against A itself where the factor has drifted."""

import math
from functools import partial
from typing import Any, NamedTuple

from lpx._core.primitives import Array, Mask, Ops, both
from lpx._lp.certificates import without_noise
from lpx._lp.model import LP, Answer
from lpx._lp.scaling import Scaled
from lpx._lp.tolerances import Magnitudes, Tolerances, rounding, same_order
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex.basic_solution import BasicSolution
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.state import SimplexState


class Anchor(NamedTuple):
    """The reference's corrected answer. A member's factor then errs only in what differs."""

    v: Array
    y: Array
    # Kᵀy, which on the basic variables is exactly their costs.
    prices: Array
    # From the reference's units to a member's.
    per_bound: Array | float = 1.0
    per_cost: Array | float = 1.0


class SimplexData(NamedTuple):
    lp: LP
    form: SlackForm
    tolerances: Tolerances
    working: WorkingTolerances
    anchor: Anchor | None = None
    # The pool of tableaus that it started from.
    known: Any = None

    @classmethod
    def of(cls, xp: Ops, scaled: Scaled) -> "SimplexData":
        tolerances = scaled.tolerances
        return cls(
            scaled.lp, SlackForm.of(xp, scaled.lp), tolerances, WorkingTolerances.of(tolerances)
        )


def _worth_correcting(
    xp: Ops, data: SimplexData, residual: Array, sizes: Magnitudes, answer: Array, excused: Mask
) -> Array:
    """Without what certification will excuse by a wide margin, which spares a solve."""
    tolerances, bounds = data.tolerances, data.tolerances.bounds
    # It excuses less beside noise, and charges a reduced cost for the way to a far bound.
    excused = both(excused, (tolerances.matrix_noise == 0.0) & (sizes.noise == 0.0))
    inherited = sizes.small + 2.0 * xp.minimum(xp.max_norm(answer), same_order(xp) * sizes.small)
    inherited = xp.where(bounds.largest <= same_order(xp) ** 2 * bounds.small, inherited, 0.0)
    level = 0.125 * xp.minimum(tolerances.tol, rounding(xp))
    slight = xp.where(excused, level * (sizes.small + inherited), 0.0)
    return xp.where(xp.abs(residual) > slight, residual, 0.0)


def corrected_x(xp: Ops, data: SimplexData, solution: BasicSolution) -> Array:
    form, basis, v = data.form, solution.basis, solution.values(xp)
    x, no_x = form.x_of(v), xp.full(form.A.shape[1], 0.0)
    miss = _worth_correcting(xp, data, -form.imbalance(v), data.tolerances.bounds, x, True)

    def corrected(x: Array) -> Array:
        change = basis.factor.ftran(xp.take(xp.concat([no_x, miss]), basis.nonbasic))
        return x + form.x_of(basis.joined(xp, no_x, change))

    return xp.when(xp.some(miss != 0.0), corrected, x)


def corrected_y(
    xp: Ops,
    data: SimplexData,
    basis: Basis,
    of_costs: Mask,
    violation: Array | float,
    estimate: Array = None,
) -> Array:
    """For the costs, or else for a violation with this gradient on the basic variables.

    An `estimate` for the costs spares a solve.
    """
    form, anchor = data.form, data.anchor

    def multipliers(of_basics: Array) -> Array:
        return form.s_of(basis.joined(xp, basis.factor.btran(of_basics), -of_basics))

    on_basics = partial(xp.take, indices=basis.basic)
    gradient = left = xp.where(of_costs, on_basics(form.cost), violation)
    y = 0.0
    if anchor is not None:
        share = xp.where(of_costs, anchor.per_cost, 0.0)
        y, left = share * anchor.y, gradient - share * on_basics(anchor.prices)
    if estimate is None:
        y = y + multipliers(left)
    else:
        y = xp.when(~of_costs, lambda _: multipliers(left), estimate)
    miss = gradient - on_basics(form.prices(xp, y))
    miss = _worth_correcting(xp, data, miss, data.tolerances.costs, y, of_costs)
    return xp.when(xp.some(miss != 0.0), lambda y: y + multipliers(miss), y)


def duals_at(xp: Ops, data: SimplexData, state: SimplexState, estimate: Array = None) -> Array:
    """If a row cannot be mended, its violation takes the place of the objective."""
    (i, excess), m = state.violation, data.form.A.shape[0]
    violation = xp.where(xp.arange(m) == i, xp.where(excess > 0.0, 1.0, -1.0), 0.0)
    return corrected_y(xp, data, state.solution.basis, excess == 0.0, violation, estimate)


def answer_at(
    xp: Ops, data: SimplexData, state: SimplexState, x: Array, y: Array, to_vertex: bool
) -> Answer:
    solution, basis, n = state.solution, state.solution.basis, data.form.A.shape[1]
    excess, (j, _, move) = state.violation.excess, state.edge

    def along_edge(_: Array) -> Array:
        own, sign = xp.as_float(xp.arange(n) == j), xp.where(move > 0.0, 1.0, -1.0)
        edge = data.form.x_of(basis.joined(xp, own, basis.factor.column(j)))
        return without_noise(xp, sign * edge)

    ray = xp.when((excess == 0.0) & (xp.abs(move) == math.inf), along_edge, xp.full(n, 0.0))
    complete = solution.is_vertex(xp) if to_vertex else True
    farkas = xp.where(excess != 0.0, without_noise(xp, y), 0.0)
    return Answer(x, y, farkas, ray, solution.codes(xp), complete)
