"""Derivatives of a solution, from its optimality conditions. docs/jax.md states them.

Each function returns a linear map with no data-dependent loop, which a library can transpose.
Second derivatives differentiate it, so even a branch that `where` rejects must stay finite.
"""

from functools import cache, partial
from typing import Any

from lpx._core.patching import PATCH_VALUES
from lpx._core.primitives import Array, Matrix, Ops
from lpx._core.program import Derivative, Results
from lpx._lp.model import AT_LOWER, BETWEEN
from lpx._lp.scaling import scale
from lpx._methods.algebra.projection import Projection
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.papers.entropy import OneSided, Response, entropy_at, pinned_where_free
from lpx._pipeline.active_set import UNDECIDED
from lpx._pipeline.statement import matrix_in, minimisation
from lpx._pipeline.structure import Structure

DIFFERENTIABLE = ("x", "objective", "row_dual", "reduced_cost")


def _change_in_matrix(inputs: Results, changes: Results) -> Matrix:
    dA = changes["A"] if "A" in changes else inputs["A"].with_values(0.0 * inputs["A"].values)
    if PATCH_VALUES not in inputs:
        return dA
    values = changes.get(PATCH_VALUES, 0.0 * inputs[PATCH_VALUES])
    return matrix_in(inputs | {"A": dA, PATCH_VALUES: values})


class _Change:
    """A change in the data, and what it does at once, with x and y held still.

    Inputs that do not change may be left out, and then cost nothing.
    """

    def __init__(
        self, xp: Ops, sign: float, inputs: Results, results: Results, changes: Results
    ) -> None:
        self._xp, self._changes, self._x = xp, changes, results["x"]
        self._y, self._c = sign * results["row_dual"], sign * changes.get("c", 0.0)
        (m, n), of_x = inputs["A"].shape, self._c
        # In Ax.
        self._moved = None
        if changes.keys() & {"A", PATCH_VALUES}:
            dA = _change_in_matrix(inputs, changes)
            self._moved, of_x = dA @ self._x, of_x - dA.T @ self._y
        # In the reduced costs.
        self.price = xp.concat([xp.spread(of_x, n), xp.full(m, 0.0)])
        self.bounds = None
        if changes.keys() & {"lower", "upper", "row_lower", "row_upper"}:
            self.bounds = [self._stacked(side, m, n) for side in ("lower", "upper")]

    def _stacked(self, side: str, m: int, n: int) -> Array:
        of_x, of_s = (self._changes.get(prefix + side, 0.0) for prefix in ("", "row_"))
        return self._xp.concat([self._xp.spread(of_x, n), self._xp.spread(of_s, m)])

    def less_imbalance(self, dv: Array) -> Array:
        """That of Ax − s."""
        return dv if self._moved is None else dv - self._xp.concat([0.0 * self._x, self._moved])

    def objective(self, sign: float, other_terms: Array) -> Array:
        """In the caller's sense. The other terms are the Lagrangian's but for c and A."""
        total = other_terms + self._xp.dot(self._c, self._x)
        total = total if self._moved is None else total - self._xp.dot(self._y, self._moved)
        return sign * total + self._changes.get("offset", 0.0)


def _reduced_costs(xp: Ops, sign: float, results: Results) -> Array:
    return sign * xp.concat([results["reduced_cost"], results["row_dual"]])


def _as_results(form: SlackForm, sign: float, dv: Array, dz: Array) -> Results:
    duals = {"reduced_cost": sign * form.x_of(dz), "row_dual": sign * form.s_of(dz)}
    return {"x": form.x_of(dv), **duals}


def linearise_optimum(
    xp: Ops, structure: Structure, inputs: dict[str, Any], results: Results
) -> Derivative:
    """Active constraints stay active, and the other reduced costs stay zero."""
    lp, sign = minimisation(xp, structure, inputs)[0], structure.sign
    x, z = results["x"], _reduced_costs(xp, sign, results)
    units = scale(xp, xp.frozen(lp), xp.full(1, 1.0)).units
    unit = xp.concat([units.x, units.rows])
    per_cost = units.objective / unit
    own = SlackForm.of(xp, lp)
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
        change = _Change(xp, sign, inputs, results, changes)
        bound = xp.where(active, xp.where(at_lower, *(change.bounds or (0.0, 0.0))), 0.0)
        dv = face.move(xp, change.less_imbalance(bound) * unit) / unit
        dz = face.multipliers(xp, change.price * per_cost) / per_cost
        objective = change.objective(sign, xp.dot(z, bound))
        return _as_results(form, sign, dv, dz) | {"objective": objective}

    return derivative


def linearise_smoothed(
    xp: Ops, structure: Structure, inputs: dict[str, Any], results: Results
) -> Derivative:
    """The point that the reduced costs select stays feasible."""
    lp, sign = minimisation(xp, structure, inputs)[0], structure.sign
    z, mu = _reduced_costs(xp, sign, results), inputs["mu"]
    # A itself keeps its free rows, so that members go on sharing it.
    form = SlackForm.of(xp, lp._replace(rows=pinned_where_free(xp, lp.rows)))
    exponent = z / -mu
    response = cache(partial(Response, xp, form, 1.0, exponent))
    one_sided = OneSided.of(xp, lp, form, 1.0)
    weights = (one_sided.respond(xp, exponent)[1] if one_sided else response().slope) / mu
    hessian = LeastSquares(xp, form, weights, ignored=lp.rows.is_free)

    def by_entropy(change: _Change, dmu: Array) -> Array:
        entropy, (lower, upper) = entropy_at(xp, form, exponent), change.bounds or (0.0, 0.0)
        # Equal bounds move together, and the sign of z says which of them is pressed on.
        pressed = xp.where(form.lower == form.upper, z, 0.0)
        by_lower = mu * entropy.by_lower + xp.where(pressed >= 0.0, pressed, 0.0)
        by_upper = mu * entropy.by_upper + xp.where(pressed >= 0.0, 0.0, pressed)
        return entropy.total * dmu + xp.dot(by_lower, lower) + xp.dot(by_upper, upper)

    def derivative(changes: Results, wanted: tuple[str, ...]) -> Results:
        change = _Change(xp, sign, inputs, results, changes)
        price = change.price + exponent * changes["mu"] if "mu" in changes else change.price
        direct = -weights * price
        direct = direct + response().moved_by(*change.bounds) if change.bounds else direct
        dv, prices = hessian.balance(change.less_imbalance(direct))
        changed = _as_results(form, sign, dv, change.price - prices)
        if "objective" in wanted:
            entropy = by_entropy(change, changes.get("mu", 0.0))
            changed["objective"] = change.objective(sign, entropy)
        return changed

    return derivative
