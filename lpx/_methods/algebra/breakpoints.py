"""Line searches on convex piecewise linear functions."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.stacked import Stacked


class _Bracket(NamedTuple):
    """Two breakpoints, the slopes just before the first and after the last, and the next probe."""

    first: Array
    last: Array
    before: Array
    after: Array
    probe: Array
    # Every second probe is a bisection, unless the one before did well.
    may_bisect: Mask


def minimising_breakpoint(xp: Ops, at: Array, rises: Array, slope: Array) -> tuple[Array, Mask]:
    """The first breakpoint past which the slope is not negative, and whether there is one.

    The slope rises by `rises` at the places `at`, which are infinite where there is none.
    Secants and bisection find what a walk through the sorted breakpoints would, with no sort.
    """

    def between(first: Array, last: Array, guess: Array) -> Array:
        return xp.where((guess > first) & (guess < last), guess, first)

    def narrow(old: _Bracket) -> _Bracket:
        passed = at <= old.probe
        reached = slope + xp.total(xp.where(passed, rises, 0.0))
        first, last, before, after = xp.select(
            reached < 0.0,
            (xp.smallest(xp.where(passed, math.inf, at)), old.last, reached, old.after),
            (old.first, xp.largest(xp.where(passed, at, 0.0)), old.before, reached),
        )
        bisects = old.may_bisect & ~(after - before < 0.5 * (old.after - old.before))
        secant = first + (last - first) * before / (before - after)
        probe = between(first, last, xp.where(bisects, xp.sqrt(first) * xp.sqrt(last), secant))
        return _Bracket(first, last, before, after, probe, ~old.may_bisect)

    places, amounts = (xp.where(at < math.inf, vector, 0.0) for vector in (at, rises))
    first, last, rise = xp.smallest(at), xp.largest(places), xp.total(amounts)
    # Where the slope would vanish if the rise were spread evenly about its mean place.
    probe = between(first, last, -2.0 * slope * xp.dot(places, amounts) / (rise * rise))
    start = _Bracket(first, last, slope, slope + rise, probe, xp.full(1, False))
    found = xp.loop(lambda bracket: bracket.first < bracket.last, narrow, start).first
    return found, (rise > 0.0) & (rise * (1.0 + xp.eps**0.5) + slope >= 0.0)


class Stop(NamedTuple):
    length: Array
    # The entry that is at a bound after the step.
    caught: Array
    exists: Mask

    @classmethod
    def nowhere(cls, xp: Ops) -> "Stop":
        return cls(xp.full(1, 0.0), xp.full(1, 0.0), xp.full(1, False))


def negligible(xp: Ops, direction: Array) -> Array:
    """A change of this size is taken for a rounded zero."""
    return xp.eps**0.65 * xp.max_norm(direction)


def long_step(
    xp: Ops,
    form: Stacked,
    v: Array,
    direction: Array,
    slope: Array,
    walls: Mask,
    slack: Array,
    least_move: Array | float = 0.0,
) -> Stop:
    """Minimise a linear function plus the sum of violations, from v along the direction.

    With `walls`, no satisfied bound is crossed. Bounds may be overshot by `slack`, which lets
    the steepest of several near ties be caught (Harris, 1973), after at least `least_move`.
    """
    speed, rising = xp.abs(direction), direction > 0.0
    moving, pace = speed > negligible(xp, direction), 1.0 / speed
    ahead = xp.where(rising, form.upper - v, v - form.lower)
    behind = xp.where(rising, form.lower - v, v - form.upper)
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
    caught = xp.argmax(xp.where(tied & moving, speed, 0.0))
    length = xp.maximum(xp.take(gap, caught), least_move) * xp.take(pace, caught)
    return Stop(length, caught, (exists | (far_side < math.inf)) & (length < math.inf))
