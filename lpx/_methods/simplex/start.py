"""A member's own first basis: the slack basis, or a crash from a guess."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from lpx._core.primitives import Array, Ops, both
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC, Start
from lpx._lp.scaling import Scaled
from lpx._lp.tolerances import noise_share, runaway
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.simplex.answers import SimplexData
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis

# With no duals to go by, a variable this near a bound is taken to be on it.
_NEAR = 1e-2
# An anchor more than this many times a member's own values would pass on its rounding.
_LARGEST_ANCHOR = 4.0
# As a power of eps, how far from zero a variable may start.
_REACH = -0.2


class FirstBasis(ABC):
    title: str
    # Whether it is best worked out once, for all members.
    is_shared = False

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        return 100 + 5 * (rows + columns)

    @abstractmethod
    def usual_pivots(self, rows: int, columns: int) -> float: ...

    @abstractmethod
    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]: ...


def resting_values(xp: Ops, lower: Array, upper: Array, sides: Array, to_vertex: bool) -> Array:
    """On the bounds that `sides` names. A far one would bring rounding, so zero stands in."""
    value, reach = xp.clip(xp.full(1, 0.0), lower, upper), xp.eps**_REACH
    near_lower, near_upper = value - lower <= reach, upper - value <= reach
    if to_vertex:
        value = xp.where(near_lower, lower, xp.where(near_upper, upper, value))
    value = xp.where(both(sides == AT_UPPER, near_upper), upper, value)
    return xp.where(both(sides == AT_LOWER, near_lower), lower, value)


def cheaper_sides(xp: Ops, z: Array, tolerance: Array, otherwise: Array | float) -> Array:
    return xp.where(z > tolerance, AT_LOWER, xp.where(z < -tolerance, AT_UPPER, otherwise))


def basic_solution(
    xp: Ops, data: SimplexData, basis: Basis, value: Array, z: Array = None
) -> BasicSolution:
    """With these nonbasic values, and with their reduced costs if those are known."""
    form, anchor = data.form, data.anchor
    if anchor is None:
        basic = basis.factor.ftran(value)
    else:
        of_nonbasics, of_basics = basis.split(xp, anchor.v)
        fits = anchor.per_bound * xp.max_norm(of_nonbasics) <= _LARGEST_ANCHOR * xp.max_norm(value)
        unit = xp.where(fits, anchor.per_bound, 0.0)
        basic = unit * of_basics + basis.factor.ftran(value - unit * of_nonbasics)
    variables = Variables(form.lower, form.lower, form.upper)
    z = basis.reduced_costs(xp, form.cost) if z is None else z
    return BasicSolution.of(xp, basis, variables, z).with_values(value, basic)


@dataclass(frozen=True)
class SlackBasis(FirstBasis):
    title = "dual simplex"

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 2.0 * min(rows, columns)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data = SimplexData.of(xp, scaled)
        form, basis = data.form, Basis.slack(xp, data.form.A)
        c, lower, upper = map(form.x_of, (form.cost, form.lower, form.upper))
        sides = cheaper_sides(xp, c, data.working.dual, BASIC)
        x = resting_values(xp, lower, upper, sides, to_vertex)
        rows = Variables(basis.factor.ftran(x), form.s_of(form.lower), form.s_of(form.upper))
        return data, BasicSolution(basis, Variables(x, lower, upper), rows, c)


@dataclass(frozen=True)
class Crash(FirstBasis):
    """From `scaled.start`, which is often an interior point."""

    title = "crossover"

    def most_pivots(self, rows: Array, columns: Array) -> Array:
        # Rounding builds up in a factor, so a long run is cut into several.
        return 50 + 3 * (rows + columns)

    def usual_pivots(self, rows: int, columns: int) -> float:
        return 5.0 + min(rows, columns)

    def __call__(
        self, xp: Ops, scaled: Scaled, to_vertex: bool
    ) -> tuple[SimplexData, BasicSolution]:
        data = SimplexData.of(xp, scaled)
        basis, v = crash(xp, data.form, scaled.start)
        return data, basic_solution(xp, data, basis, xp.take(v, basis.nonbasic))


def crash(xp: Ops, form: SlackForm, guess: Start) -> tuple[Basis, Array]:
    preference, v = likeliest(xp, form, guess)
    return Basis.slack(xp, form.A).preferring(xp, preference), v


def likeliest(xp: Ops, form: SlackForm, guess: Start) -> tuple[Array, Array]:
    """How much each variable deserves to be basic, and its value if it is not."""
    v = xp.clip(form.first_point(xp, guess.x), form.lower, form.upper)
    distance, floor, far = form.distance(xp, v), noise_share(xp), runaway(xp)
    price: Array = _NEAR
    if guess.reduced_cost is not None:
        price = xp.abs(xp.concat([guess.reduced_cost, guess.row_dual]))
    if guess.preference is None:
        # Near an optimum, the indicator of Tapia and Zhang only sharpens this ratio.
        preference = xp.sqrt((xp.minimum(distance, far) + floor) / (price + floor))
    else:
        preference = guess.preference + floor
    preference = xp.where(form.lower == form.upper, floor * floor, preference)
    v = xp.where(distance <= price, form.nearer_bound(xp, v), v)
    # A guess that has run far along an unbounded face would only bring rounding.
    v = xp.where(xp.abs(v) < far, v, xp.clip(0.0 * v, form.lower, form.upper))
    if guess.basis is not None:
        named = xp.where(guess.basis == AT_LOWER, form.lower, form.upper)
        v = xp.where((xp.abs(guess.basis) == 1.0) & xp.isfinite(named), named, v)
        known = xp.some(guess.basis != BASIC)
        preference = xp.where(known, preference_for(xp, guess.basis), preference)
    return preference, v


def preference_for(xp: Ops, codes: Array) -> Array:
    return xp.where(codes == BASIC, 1.0, noise_share(xp))
