"""A record of each iterate, kept in one flat vector so that every engine can carry it."""

import math
from collections.abc import Callable

from lpx._core.primitives import Array, Data, Mask, Ops, State
from lpx._core.sizes import Length
from lpx._lp.optimality import measure_optimality, measure_point
from lpx._lp.scaling import Scaled
from lpx._methods.base import Algorithm, Snapshot
from lpx._pipeline.statement import Statement

# An entry holds the objective, two residuals and the method's measure, and then x.
HISTORY_SCALARS = 4
MOST_DEFAULT_ENTRIES = 256
Recorder = Callable[[Array, Array, Snapshot], Array]


def log_size(entries: int, columns: Length) -> Length:
    return entries * (HISTORY_SCALARS + columns)


def empty_log(xp: Ops, entries: int, columns: Length) -> Array:
    return xp.full(log_size(entries, columns), math.nan)


def recorder(xp: Ops, statement: Statement, scaled: Scaled, before: Array) -> Recorder:
    """`record(log, k, snapshot)` writes entry `before` + k, unless that is past the log's end."""

    def record(log: Array, k: Array, snapshot: Snapshot) -> Array:
        lp, x = scaled.lp, snapshot.x
        point = measure_point(xp, lp, scaled.tolerances, x)
        found = measure_optimality(xp, lp, scaled.tolerances, point, snapshot.y)
        inside = point.x.high
        outside = xp.largest(xp.abs(x - inside) / (xp.abs(inside) + scaled.tolerances.bounds.small))
        stated = statement.lp
        objective = statement.as_stated(xp.dot(stated.c, x / scaled.units.x) + stated.offset)
        scalars = [objective, xp.maximum(point.residual, outside), found.dual_residual]
        entry = xp.concat([*scalars, snapshot.measure, x / scaled.units.x])
        width = xp.number(entry.shape[-1])
        place = xp.arange(log.shape[-1]) - (before + k) * width
        return xp.where((place >= 0.0) & (place < width), xp.take(entry, place), log)

    return record


def recorded(
    xp: Ops,
    algorithm: Algorithm[Data, State],
    data: Data,
    state: State,
    limit: Array,
    record: Recorder,
    log: Array,
) -> tuple[State, Array, Array]:
    """`iterate`, one iteration at a time, and the log."""

    def running(own: tuple[State, Array, Array]) -> Mask:
        return (own[1] < limit) & ~algorithm.done(xp, data, own[0])

    def logged(state: State, steps: Array, log: Array) -> tuple[State, Array, Array]:
        return state, steps, record(log, steps, algorithm.snapshot(xp, data, state))

    def step(own: tuple[State, Array, Array]) -> tuple[State, Array, Array]:
        state, steps = algorithm.iterate(xp, data, own[0], xp.full(1, 1.0))
        return logged(state, own[1] + steps, own[2])

    return xp.loop(running, step, logged(state, xp.full(1, 0.0), log))
