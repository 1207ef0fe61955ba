"""The points that the known bases' members ended at."""

from lpx._fused.language import Floats, wide_range
from lpx._fused.lu.pool import HUGE, Pool


def keep_point(pool: Pool, failed: Floats, point: Floats, cost: Floats) -> None:
    known, failed[0] = pool.known[pool.current], float(pool.basis.has_failed)
    if pool.current < pool.pinned:
        return
    known.cost = cost[0]
    for j in wide_range(pool.basis.K.n + pool.basis.K.m if cost[0] < HUGE else 0):
        known.point[j] = point[j]


def _is_within(
    pool: Pool, point: Floats, lower: Floats, upper: Floats, unit: float, margin: float
) -> bool:
    for run in range(0, pool.changed_count, 2):
        start, outside = pool.changed[run], 0
        for j in wide_range(pool.changed[run + 1] - start):
            low, high, value = unit * lower[start + j], unit * upper[start + j], point[start + j]
            outside += int(max(low - value, value - high) > margin)
        if outside > 0:
            return False
    return True


def find_incumbent(
    pool: Pool, out: Floats, lower: Floats, upper: Floats, unit: Floats, margin: Floats
) -> None:
    """The number of the cheapest point within these bounds times `unit`, or zero."""
    out[0], least = 0.0, HUGE
    for k in range(1, pool.count):
        known = pool.known[k]
        if known.cost < least and _is_within(pool, known.point, lower, upper, unit[0], margin[0]):
            out[0], least = float(k), known.cost


def known_point(pool: Pool, out: Floats, number: Floats) -> None:
    point = pool.known[int(number[0])].point
    for j in wide_range(pool.basis.K.n):
        out[j] = point[j]
