"""A linear program and an answer to it, as the algorithms see them."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Matrix, Ops, both, negated

# Bounds of this size or more are infinite, as in most solvers and MPS files.
INFINITE_BOUND = 1e20
# The codes that name a basis.
BASIC, AT_LOWER, AT_UPPER, BETWEEN = 0.0, -1.0, 1.0, 2.0


class Form(NamedTuple):
    """What holds for every entry of a pair of bounds. None where entries differ, or may."""

    has_lower: bool | None = None
    has_upper: bool | None = None
    fixed: bool | None = None
    zero_lower: bool = False
    zero_upper: bool = False


class Bounds(NamedTuple):
    """Limits on x or on Ax. A limit that the `Form` settles is a Python float."""

    lower: Array | float
    upper: Array | float
    has_lower: Mask
    has_upper: Mask
    fixed: Mask

    @classmethod
    def of(cls, xp: Ops, lower: Array, upper: Array, form: Form) -> "Bounds":
        has_lower = lower > -INFINITE_BOUND if form.has_lower is None else form.has_lower
        has_upper = upper < INFINITE_BOUND if form.has_upper is None else form.has_upper
        fixed = lower == upper if form.fixed is None else form.fixed
        lower = 0.0 if form.zero_lower else xp.where(has_lower, lower, -math.inf)
        upper = 0.0 if form.zero_upper else xp.where(has_upper, upper, math.inf)
        return cls(lower, lower if fixed is True else upper, has_lower, has_upper, fixed)

    def times(self, factor: Array) -> "Bounds":
        """The same limits after multiplying by positive factors."""
        lower, upper = (v if isinstance(v, float) else v * factor for v in (self.lower, self.upper))
        return self._replace(lower=lower, upper=lower if self.fixed is True else upper)

    def minus(self, shift: Array) -> "Bounds":
        lower = self.lower if self.has_lower is False else self.lower - shift
        upper = self.upper if self.has_upper is False else self.upper - shift
        return self._replace(lower=lower, upper=lower if self.fixed is True else upper)

    def widened(self, margin: Array) -> "Bounds":
        return self._replace(lower=self.lower - margin, upper=self.upper + margin, fixed=False)

    def extent(self, xp: Ops) -> Array:
        """The farthest from zero that the limits allow."""
        return xp.maximum(xp.abs(xp.array(self.lower)), xp.abs(xp.array(self.upper)))

    @property
    def is_free(self) -> Mask:
        return both(negated(self.has_lower), negated(self.has_upper))

    def clip(self, xp: Ops, value: Array) -> Array:
        value = value if self.has_lower is False else xp.maximum(value, self.lower)
        return value if self.has_upper is False else xp.minimum(value, self.upper)

    def clip_direction(self, xp: Ops, direction: Array) -> Array:
        """The nearest direction that can be followed for ever."""
        blocked = both(self.has_lower, direction < 0.0)
        direction = xp.where(blocked, 0.0, direction)
        return xp.spread(
            xp.where(both(self.has_upper, direction > 0.0), 0.0, direction), direction.shape[-1]
        )

    def clip_multiplier(self, xp: Ops, multiplier: Array) -> Array:
        """A positive multiplier belongs to a lower limit, and a negative one to an upper."""
        multiplier = xp.where(self.has_lower, multiplier, xp.minimum(multiplier, 0.0))
        return xp.where(self.has_upper, multiplier, xp.maximum(multiplier, 0.0))

    def priced(self, xp: Ops, multiplier: Array) -> Array:
        """The limit that each multiplier belongs to."""
        if self.fixed is True:
            return xp.array(self.lower)
        return xp.where(multiplier > 0.0, self.lower, self.upper)


class Units(NamedTuple):
    """Multiply x, Ax and the objective by these to get scaled quantities."""

    x: Array | float = 1.0
    rows: Array | float = 1.0
    objective: Array | float = 1.0

    @property
    def per_x(self) -> Array:
        """A kernel divides once for all its uses."""
        return 1.0 / self.x

    @property
    def costs(self) -> Array:
        return self.objective * self.per_x


class LP(NamedTuple):
    """Minimise c·x + offset with x within `columns` and Ax within `rows`."""

    c: Array
    A: Matrix
    columns: Bounds
    rows: Bounds
    offset: Array | float = 0.0


class Answer(NamedTuple):
    """A method's proposal. Nothing in it is believed until it is certified."""

    x: Array
    y: Array
    farkas: Array | None = None
    ray: Array | None = None
    # All zeros if there is none.
    basis: Array | None = None
    # False if no claim may be made, as when a vertex was asked for and this is not one.
    complete: Mask = True
    # For a refined answer, what its vectors lack of doubled precision. Its `farkas` is its y.
    x_low: Array | None = None
    y_low: Array | None = None
    ray_low: Array | None = None
    # The same for the `farkas` of an answer that is otherwise unrefined.
    farkas_low: Array | None = None
    # A sparse vertex that refinement has not yet settled. Refined or not, its rows get their capped
    # allowance, and the rounding of its sums counts against it.
    provisional: Mask = False


class Start(NamedTuple):
    """What is known of the answer beforehand. It may be wrong, or not even finite."""

    x: Array | None = None
    row_dual: Array | None = None
    reduced_cost: Array | None = None
    # All zeros if there is none.
    basis: Array | None = None
    # How much each column and row deserves to be basic.
    preference: Array | None = None
