"""The step across breakpoints that Conn's and Dax's methods take."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.simplex.basic_solution import Variables


class Rules(NamedTuple):
    """A step lowers μ c·x plus the sum of the violations. With no μ, there are two phases."""

    mu: Array
    # The share of the feasibility tolerance that is in use, and of that for the shortest step.
    width: Array
    least_move: Array

    @property
    def walls(self) -> Mask:
        return self.mu == 0.0

    def weight(self, xp: Ops, feasible: Mask) -> Array:
        """That of the costs."""
        return xp.where(self.walls, xp.as_float(feasible), self.mu)


class Outcome(NamedTuple):
    # At the point where the step began.
    feasible: Mask
    descends: Mask
    moves: Mask


class Stop(NamedTuple):
    length: Array
    # The entry that is at a bound after the step.
    blocking: Array
    exists: Mask

    @classmethod
    def nowhere(cls, xp: Ops) -> "Stop":
        return cls(xp.full(1, 0.0), xp.full(1, 0.0), xp.full(1, False))


def negligible(xp: Ops, direction: Array) -> Array:
    """A change of this size is taken for a rounded zero."""
    return xp.eps**0.65 * xp.max_norm(direction)


def long_step(
    xp: Ops,
    entries: Variables,
    direction: Array,
    slope: Array,
    walls: Mask,
    slack: Array,
    least_move: Array | float = 0.0,
) -> Stop:
    """Minimise a linear function plus the sum of violations, along the direction.

    With `walls`, no satisfied bound is crossed. Bounds may be overshot by `slack`, which lets
    the steepest of several near ties be blocking (Harris, 1973), after at least `least_move`.
    """
    (v, lower, upper), speed, rising = entries, xp.abs(direction), direction > 0.0
    moving, pace = speed > negligible(xp, direction), 1.0 / speed
    ahead = xp.where(rising, upper - v, v - lower)
    behind = xp.where(rising, lower - v, v - upper)
    returning = moving & (behind > slack)
    ahead = xp.where(moving & (ahead >= -slack), ahead, math.inf)
    leaves = (ahead + slack + least_move) * pace
    first = xp.where(returning, (behind + slack) * pace, leaves)
    rises = xp.where(walls & ~returning, xp.huge, speed)
    limit, exists = minimising_breakpoint(xp, first, rises, slope)
    # An entry that comes back inside its bounds does not go out at the other side.
    far_side = xp.smallest(xp.where(returning, leaves, math.inf))
    limit = xp.minimum(limit, far_side)

    gap = xp.where(returning & (first >= limit), behind, ahead)
    tied = (gap * pace <= limit) & (xp.where(first >= limit, first, leaves) >= limit)
    blocking = xp.argmax(xp.where(tied & moving, speed, 0.0))
    length = xp.maximum(xp.take(gap, blocking), least_move) * xp.take(pace, blocking)
    return Stop(length, blocking, (exists | (far_side < math.inf)) & (length < math.inf))
