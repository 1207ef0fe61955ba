"""The dual simplex method: where it starts, and what it answers."""

import math
from dataclasses import dataclass

from lpx._core.primitives import FEW, Array, Mask, Ops
from lpx._core.program import Effort
from lpx._lp.certificates import without_noise
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau, preferred_basis
from lpx._methods.algebra.tolerances import Tolerances
from lpx._methods.base import Algorithm, Options, Snapshot
from lpx._methods.pivoting import dual_steps
from lpx._methods.pivoting.dual_steps import Data, State
from lpx._methods.pivoting.first_basis import AT_LOWER, AT_UPPER, BASIC, BETWEEN


@dataclass(frozen=True)
class DualSimplex(Options):
    """The dual simplex method, with bound flipping and Devex pricing.

    It also proves infeasibility and unboundedness. Where members share their matrix, each pivots
    from the tableau of one reference member.
    """

    def _algorithms(self) -> tuple[Algorithm, ...]:
        return (Dual(),)


def _data(xp: Ops, scaled: Scaled) -> Data:
    return Data(Stacked.of(xp, scaled.lp), Tolerances.of(xp, scaled.standards))


def _limit(rows: Array, columns: Array) -> Array:
    return 100 + 5 * (rows + columns)


def reference_vertex(xp: Ops, reference: Scaled) -> tuple[Tableau, Array]:
    """Where the reference member ends, whatever its status, and which way each entry can move."""
    data, limit = _data(xp, reference), _limit(*map(xp.number, reference.lp.A.shape))
    with xp.only(True):
        state, _ = xp.loop(
            lambda pair: ~pair[0].finished & (pair[1] < limit),
            lambda pair: (dual_steps.step(xp, data, pair[0]), pair[1] + 1.0),
            (dual_steps.begin(xp, data, None), xp.full(1, 0.0)),
        )
    tableau = Tableau.labelled(xp, state.T, state.basics.number, state.nonbasics.number)
    return tableau, state.nonbasics.span


@dataclass(frozen=True)
class Dual(Algorithm):
    """With `nearby`, it starts from the reference member or a warm start, and soon gives up."""

    nearby: bool = False
    to_vertex: bool = False
    scaling = Style.EXACT

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return FEW * 0.75 if self.nearby else _limit(rows, columns)

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(pivots=6.0 if self.nearby else 2.0 * min(rows, columns))

    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]:
        data, basis = _data(xp, scaled), scaled.start.basis
        if not self.nearby:
            return data, dual_steps.begin(xp, data, None)
        if scaled.reference is None:
            tableau, prefers_upper = Tableau.of(xp, data.form.A), False
        else:
            tableau, span = reference_vertex(xp, scaled.reference)
            tableau, prefers_upper = tableau._replace(T=tableau.T.for_few_changes()), span < 0.0
        if basis is not None:
            with xp.only(True):
                tableau = preferred_basis(xp, tableau, xp.where(basis == BASIC, 1.0, xp.eps**0.75))
            tableau = tableau._replace(T=tableau.T.for_few_changes())
            prefers_upper = xp.take(basis, tableau.nonbasic) == AT_UPPER
        return data, dual_steps.begin(xp, data, tableau, prefers_upper)

    def step(self, xp: Ops, data: Data, state: State) -> State:
        return dual_steps.step(xp, data, state)

    def moved(self, state: State) -> Mask:
        return state.moved

    def done(self, xp: Ops, data: Data, state: State) -> Mask:
        return state.finished | ((state.excess == 0.0) & ~state.box.in_use)

    def answer(self, xp: Ops, data: Data, state: State) -> Answer:
        """Each of x and y is corrected once against A itself, as the tableau has drifted."""
        (form, tolerances), (m, n) = data, state.T.shape
        T, basics, nonbasics = state[:3]
        order = xp.concat([nonbasics.number, basics.number])

        def in_order(nonbasic: Array, basic: Array) -> Array:
            return xp.placed(xp.concat([nonbasic, basic]), order)

        v = in_order(nonbasics.value, basics.value)
        span = in_order(nonbasics.span, xp.full(m, math.nan))
        held, on_bound = span == span, form.distance(xp, v) <= tolerances.of_bounds
        v = xp.where(held & on_bound, form.nearer_bound(xp, v), v)
        miss = tolerances.beyond_rounding(xp, -form.imbalance(v), tolerances.of_bounds)
        miss = xp.concat([xp.full(n, 0.0), miss])
        x = form.x_of(v + in_order(xp.full(n, 0.0), T @ xp.take(miss, nonbasics.number)))

        # If a row cannot be mended, its violation takes the place of the objective.
        feasible = state.excess == 0.0
        sign = xp.where(state.excess > 0.0, 1.0, -1.0)
        violated = xp.arange(n + m) == xp.take(basics.number, state.leaving)
        gradient = xp.where(feasible, form.cost, xp.where(violated, sign, 0.0))
        y = -form.s_of(gradient)
        for level in (0.0, tolerances.of_costs):
            z = gradient - form.prices(xp, y)
            left = xp.take(z, basics.number)
            left = tolerances.beyond_rounding(xp, left, level)
            y = y + form.s_of(in_order(T.T @ left, xp.full(m, 0.0)))

        at_upper = xp.where(span == 0.0, z < 0.0, v == form.upper)
        codes = xp.where(
            held, xp.where(on_bound, xp.where(at_upper, AT_UPPER, AT_LOWER), BETWEEN), BASIC
        )
        stray = held & ~on_bound & ((v != 0.0) | (form.distance(xp, v) < math.inf))
        complete = ~xp.some(stray) if self.to_vertex else True
        ray = without_noise(xp, state.box.ray)
        return Answer(x, y, without_noise(xp, y), ray, codes, complete)

    def snapshot(self, xp: Ops, data: Data, state: State) -> Snapshot:
        form, basics, nonbasics = data.form, state.basics, state.nonbasics
        order = xp.concat([nonbasics.number, basics.number])
        v = xp.placed(xp.concat([nonbasics.value, basics.value]), order)
        z = xp.placed(xp.concat([nonbasics.z, 0.0 * basics.value]), order)
        violation = xp.total(xp.maximum(-form.distance(xp, v), 0.0))
        return Snapshot(form.x_of(v), form.s_of(z), violation)
