"""The basis that a guess makes likeliest."""

from lpx._core.primitives import Array, Ops
from lpx._lp.model import AT_LOWER, BASIC, Start
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau, preferred_basis

# With no duals to go by, an entry this near a bound is taken to be on it.
_NEAR = 1e-2


def likeliest_basis(xp: Ops, form: Stacked, start: Start) -> tuple[Tableau, Array]:
    """Its tableau, and a value for each entry that it holds."""
    v = xp.clip(form.first_point(xp, start.x), form.lower, form.upper)
    distance, floor, far = form.distance(xp, v), xp.eps**0.75, xp.eps ** (-3 / 8)
    price: Array = _NEAR
    if start.reduced_cost is not None:
        price = xp.abs(xp.concat([start.reduced_cost, start.row_dual]))
    if start.preference is None:
        # Near an optimum, the indicator of Tapia and Zhang only sharpens this ratio.
        preference = xp.sqrt((xp.minimum(distance, far) + floor) / (price + floor))
    else:
        preference = start.preference + floor
    preference = xp.where(form.lower == form.upper, floor * floor, preference)
    target = xp.where(distance <= price, form.nearer_bound(xp, v), v)
    # A guess that has run far along an unbounded face would only bring rounding.
    home = xp.clip(0.0 * v, form.lower, form.upper)
    target = xp.where(xp.abs(target) < far, target, home)
    if start.basis is not None:
        known = xp.some(start.basis != BASIC)
        named = xp.where(start.basis == AT_LOWER, form.lower, form.upper)
        on_bound = (xp.abs(start.basis) == 1.0) & xp.isfinite(named)
        target = xp.where(on_bound, named, target)
        preference = xp.where(known, xp.where(start.basis == BASIC, 1.0, floor), preference)
    return preferred_basis(xp, Tableau.of(xp, form.A), preference), target
