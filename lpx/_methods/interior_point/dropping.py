"""The predictor-corrector on a wide problem, finished on the columns that can still matter.

The indicator z / t takes the place of Tapia and Zhang's (1989), which would cost a factorisation. A
few steps mark most columns as idle. If one turns out to matter, the method takes them all back.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._core.sizes import shortened
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.breakpoints import minimising_breakpoint
from lpx._methods.base import Snapshot, Stepwise
from lpx._methods.interior_point.core_problem import Core, idleness
from lpx._methods.interior_point.last_step import PathData
from lpx._methods.interior_point.predictor_corrector import PathState, PredictorCorrector, assess

# Columns are dropped once the gap is down to this share of the first, and a basis's worth of
# entries are each so many times less idle than any that would go.
_GAP_SHARE, _CLEAR_LEAD = 0.01, 20.0
_MOST_CORE_STEPS = 20.0


class Leg(NamedTuple):
    """The steps up to a drop and on its core, or else those that follow a drop that failed."""

    state: PathState
    steps: Array
    # The gap below which columns may be dropped. Zero once that has been tried.
    ripe_gap: Array
    # The least idleness among the columns to drop. Zero until they stand clear of the others.
    threshold: Array


@dataclass(frozen=True)
class Dropping(Stepwise[PathData, Leg]):
    """Each of its steps is a whole leg, so that members which share a group drop together."""

    method: PredictorCorrector
    scaling = PredictorCorrector.scaling
    title = "interior point with dropped columns"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return self.method.iteration_limit(rows, columns)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[PathData, Leg]:
        (data, state), zero = self.method.init(xp, scaled), xp.full(1, 0.0)
        return data, Leg(state, zero, _GAP_SHARE * state.complementarity, zero)

    def step(self, xp: Ops, data: PathData, leg: Leg) -> Leg:
        def running(data: PathData, leg: Leg) -> Mask:
            limit = self.iteration_limit(*data.path.lp.A.shape)
            return ~self.done(xp, data, leg) & (leg.steps < limit) & (leg.threshold == 0.0)

        leg = leg._replace(steps=xp.full(1, 0.0), threshold=xp.full(1, 0.0))
        leg = xp.iterate(running, partial(self._on_all_columns, xp), data, leg)
        return xp.when(leg.threshold > 0.0, partial(self._on_the_core, xp, data), leg)

    def _on_all_columns(self, xp: Ops, data: PathData, leg: Leg) -> Leg:
        state = self.method.step(xp, data, leg.state)
        ripe = (state.complementarity < leg.ripe_gap) & ~self.method.done(xp, data, state)
        threshold = xp.when(ripe, lambda _: _threshold(xp, data, state), leg.threshold)
        return Leg(state, leg.steps + 1.0, leg.ripe_gap, threshold)

    def _on_the_core(self, xp: Ops, data: PathData, leg: Leg) -> Leg:
        method, before, zero = self.method, leg.state, xp.full(1, 0.0)
        wanted = idleness(xp, data.path, before.point) < leg.threshold
        core = Core.of(xp, data, before.point, wanted)
        start = assess(xp, core.data, core.point, before.short_steps)
        end, steps = xp.iterate(
            lambda data, own: ~method.done(xp, data, own[0]) & (own[1] < _MOST_CORE_STEPS),
            lambda data, own: (method.step(xp, data, own[0]), own[1] + 1.0),
            core.data,
            (start._replace(damping=before.damping, converged=xp.full(1, False)), zero),
        )
        solved = end.converged & core.prices_out(xp, data.path, end.point.y)
        found = core.widened(xp, data.path, end.point)
        if not method.to_vertex:
            # Only a vertex is named by t and z.
            found = before.point._replace(x=found.x, y=found.y)
        state = before._replace(point=xp.select(solved, found, before.point), converged=solved)
        return Leg(state, leg.steps + steps, zero, leg.threshold)

    def iterations(self, xp: Ops, leg: Leg) -> Array:
        return leg.steps

    def done(self, xp: Ops, data: PathData, leg: Leg) -> Mask:
        return self.method.done(xp, data, leg.state)

    def answer(self, xp: Ops, data: PathData, leg: Leg) -> Answer:
        return self.method.answer(xp, data, leg.state)

    def snapshot(self, xp: Ops, data: PathData, leg: Leg) -> Snapshot:
        return self.method.snapshot(xp, data, leg.state)


def _threshold(xp: Ops, data: PathData, state: PathState) -> Array:
    path, (m, n) = data.path, data.path.lp.A.shape
    columns = xp.clip(idleness(xp, path, state.point), 1.0 / xp.huge, xp.huge)
    # The first idleness, in rising order, for which the core has no room.
    rank = xp.array(xp.number(shortened((m, n))) + 1.0)
    least, _ = minimising_breakpoint(xp, columns, xp.full(n, 1.0), -rank)
    entries = columns, idleness(xp, path, state.point, of_rows=True)
    leaders = sum(xp.total(xp.as_float(_CLEAR_LEAD * idle < least)) for idle in entries)
    return xp.where(leaders >= xp.number(m), least, 0.0)
