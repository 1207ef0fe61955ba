"""Line searches on convex piecewise linear functions."""

import math
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops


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
    return found, (rise > 0.0) & (rise * (1.0 + xp.root_eps) + slope >= 0.0)
