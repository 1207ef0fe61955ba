"""A record of each iterate, kept in one flat vector so that every engine can carry it."""

import math
from collections.abc import Callable

from lpx._certify import measure_optimality, measure_point
from lpx._methods.base import Progress, Task
from lpx._primitives import Array, Ops
from lpx._verdict import Statement

# An entry holds the objective, two residuals and the method's measure, and then x.
HISTORY_SCALARS = 4
MOST_DEFAULT_ENTRIES = 256


def log_size(entries: int, columns: int) -> int:
    return entries * (HISTORY_SCALARS + columns)


def empty_log(xp: Ops, entries: int, columns: int) -> Array:
    return xp.full(log_size(entries, columns), math.nan)


def recorder(
    xp: Ops, statement: Statement, task: Task
) -> Callable[[Array, Array, Progress], Array]:
    """`record(log, k, progress)` writes entry k. Entries past the log's end are dropped."""

    def record(log: Array, k: Array, progress: Progress) -> Array:
        lp, x = task.lp, progress.x
        point = measure_point(xp, lp, task.standards, x)
        found = measure_optimality(xp, lp, task.standards, point, progress.y)
        outside = xp.largest(xp.abs(x - point.x) / (xp.abs(point.x) + task.standards.bounds.small))
        objective = statement.sign * xp.dot(lp.c, x) / task.units.objective + statement.offset
        scalars = [objective, xp.maximum(point.residual, outside), found.dual_residual]
        entry = xp.concat([*scalars, progress.measure, x / task.units.x])
        width = float(entry.shape[-1])
        place = xp.arange(log.shape[-1]) - k * width
        return xp.where((place >= 0.0) & (place < width), xp.take(entry, place), log)

    return record
