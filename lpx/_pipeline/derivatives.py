"""Derivatives of a solution, from its optimality conditions. docs/jax.md states them.

Each function returns a linear map with no data-dependent loop, which a library can transpose.
Second derivatives differentiate it, so even a branch that `where` rejects must stay finite.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from lpx._core.patching import PATCH
from lpx._core.primitives import Array, Ops
from lpx._core.program import Derivative, Results
from lpx._lp.model import AT_LOWER, BETWEEN
from lpx._lp.scaling import scale
from lpx._methods.algebra.projection import Projection
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.papers.entropy import entropy_at, pinned_where_free, respond
from lpx._pipeline.active_set import UNDECIDED
from lpx._pipeline.statement import Statement, matrix_in
from lpx._pipeline.structure import Structure

DIFFERENTIABLE = ("x", "objective", "row_dual", "reduced_cost")


class _Change(NamedTuple):
    """A change in the data, and what it does at once, with x and y held still."""

    lower: Array
    upper: Array
    # In the reduced costs, in Ax − s, and in the Lagrangian but for its bounds.
    price: Array
    imbalance: Array
    lagrangian: Array


def _read(
    xp: Ops, structure: Structure, inputs: dict[str, Any], results: Results
) -> tuple[Statement, Array, Array, Callable[[dict[str, Any]], _Change]]:
    """The problem as a minimisation, its x and reduced costs, and a reader of changes."""
    statement = Statement.read(xp, structure, inputs)
    sign, x = statement.sign, results["x"]
    y = sign * results["row_dual"]

    def read_change(changes: dict[str, Any]) -> _Change:
        sides = [
            xp.concat([changes[p + side] for p in ("", "row_")]) for side in ("lower", "upper")
        ]
        dA = matrix_in(changes | {name: inputs[name] for name in PATCH[:2] if name in inputs})
        dc, moved = sign * changes["c"], dA @ x
        price = xp.concat([dc - dA.T @ y, 0.0 * y])
        imbalance = xp.concat([0.0 * x, moved])
        return _Change(sides[0], sides[1], price, imbalance, xp.dot(dc, x) - xp.dot(y, moved))

    return statement, x, xp.concat([sign * results["reduced_cost"], y]), read_change


def _as_results(form: SlackForm, sign: float, dv: Array, dz: Array) -> Results:
    duals = {"reduced_cost": sign * form.x_of(dz), "row_dual": sign * form.s_of(dz)}
    return {"x": form.x_of(dv), **duals}


def linearise_optimum(
    xp: Ops, structure: Structure, inputs: dict[str, Any], results: Results
) -> Derivative:
    """Active constraints stay active, and the other reduced costs stay zero."""
    statement, x, z, read_change = _read(xp, structure, inputs, results)
    units = scale(xp, xp.frozen(statement.lp), xp.full(1, 1.0)).units
    unit = xp.concat([units.x, units.rows])
    per_cost = units.objective / unit
    own = SlackForm.of(xp, statement.lp)
    form, v = own._replace(A=own.A.scaled(units.rows, 1.0 / units.x)), own.stack(xp, x)
    at_lower = xp.where(own.lower == own.upper, z >= 0.0, v - own.lower <= own.upper - v)
    # The rounding of x alone may take a row off its limit.
    distance = own.distance(xp, v) - xp.concat([0.0 * x, xp.eps * (abs(own.A) @ xp.abs(x))])
    active = (own.lower == own.upper) | (xp.maximum(distance, 0.0) * unit < xp.abs(z) * per_cost)
    if "basis" in results:
        active = xp.where(results["pivoted"] > 0.0, xp.abs(results["basis"]) == 1.0, active)
    if (found := results.get("active")) is not None:
        active = xp.where(found == UNDECIDED, active, found != BETWEEN)
        at_lower = xp.where(xp.abs(found) == 1.0, found == AT_LOWER, at_lower)
    face = Projection(xp, form, active)

    def derivative(changes: Results, _wanted: tuple[str, ...]) -> Results:
        change = read_change(changes)
        bound = xp.where(active, xp.where(at_lower, change.lower, change.upper), 0.0)
        dv = face.move(xp, (bound - change.imbalance) * unit) / unit
        dz = face.multipliers(xp, change.price * per_cost) / per_cost
        objective = statement.sign * (change.lagrangian + xp.dot(z, bound)) + changes["offset"]
        return _as_results(form, statement.sign, dv, dz) | {"objective": objective}

    return derivative


def linearise_smoothed(
    xp: Ops, structure: Structure, inputs: dict[str, Any], results: Results
) -> Derivative:
    """The point that the reduced costs select stays feasible."""
    statement, _, z, read_change = _read(xp, structure, inputs, results)
    lp, mu = statement.lp, inputs["mu"]
    # A itself keeps its free rows, so that members go on sharing it.
    form = SlackForm.of(xp, lp._replace(rows=pinned_where_free(xp, lp.rows)))
    exponent = -z / mu
    response = respond(xp, form, 1.0, exponent)
    weights = response.slope / mu
    hessian = LeastSquares(xp, form, weights, ignored=lp.rows.is_free)

    def in_objective(change: _Change, dmu: Array) -> Array:
        entropy = entropy_at(xp, form, exponent)
        # Equal bounds move together, and the sign of z says which of them is pressed on.
        pressed = xp.where(form.lower == form.upper, z, 0.0)
        by_lower = mu * entropy.by_lower + xp.where(pressed >= 0.0, pressed, 0.0)
        by_upper = mu * entropy.by_upper + xp.where(pressed >= 0.0, 0.0, pressed)
        by_bounds = xp.dot(by_lower, change.lower) + xp.dot(by_upper, change.upper)
        return statement.sign * (change.lagrangian + entropy.total * dmu + by_bounds)

    def derivative(changes: Results, wanted: tuple[str, ...]) -> Results:
        change = read_change(changes)
        direct = response.by_lower * change.lower + response.by_upper * change.upper
        direct = direct - weights * (change.price + exponent * changes["mu"])
        dv, prices = hessian.balance(direct - change.imbalance)
        changed = _as_results(form, statement.sign, dv, change.price - prices)
        if "objective" in wanted:
            changed["objective"] = in_objective(change, changes["mu"]) + changes["offset"]
        return changed

    return derivative
