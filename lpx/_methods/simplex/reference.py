"""The tableau that members of one matrix start from.

It depends only on what they share, so every engine works it out once for many of them. Whatever
becomes of the reference member, its tableau is one of their matrix.
"""

from collections.abc import Callable
from functools import partial

from lpx._core.primitives import Array, Mask, Ops, State
from lpx._lp.model import Start
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.tableau import Tableau
from lpx._methods.interior_point.predictor_corrector import PredictorCorrector
from lpx._methods.pivoting.first_basis import BETWEEN, likeliest_basis
from lpx._methods.simplex import dual_steps
from lpx._methods.simplex.corner import Corner, Data, Part, most_pivots


def _run(
    xp: Ops,
    done: Callable[[State], Mask],
    step: Callable[[State], State],
    state: State,
    limit: Array,
) -> State:
    return xp.loop(
        lambda pair: ~done(pair[0]) & (pair[1] < limit),
        lambda pair: (step(pair[0]), pair[1] + 1.0),
        (state, xp.full(1, 0.0)),
    )[0]


def _from_inside(xp: Ops, reference: Scaled, data: Data) -> tuple[Tableau, Array]:
    """Thousands of pivots would wear a tableau out, so an interior point names the basis."""
    method, form = PredictorCorrector(damped=True), data.form
    fixed, state = method.init(xp, reference)
    done, step = partial(method.done, xp, fixed), partial(method.step, xp, fixed)
    point = _run(xp, done, step, state, method.iteration_limit(*form.A.shape)).point
    start = Start(point.x, point.y, reference.lp.c - form.A.T @ point.y)
    tableau, target = likeliest_basis(xp, form, start)
    sides = Part(target, target, form.lower, form.upper).sides(xp)
    return tableau, xp.take(sides, tableau.nonbasic)


def reference_vertex(
    xp: Ops, reference: Scaled, to_vertex: bool, large: bool
) -> tuple[Tableau, Array]:
    """The tableau, and where each nonbasic entry rests."""
    data, limit = Data.of(xp, reference), most_pivots(*map(xp.number, reference.lp.A.shape))
    with xp.only(True):
        tableau, sides = _from_inside(xp, reference, data) if large else (None, BETWEEN)
        state = dual_steps.begin(xp, data, Corner.of(xp, data.form, tableau, sides, to_vertex))
        step = partial(dual_steps.step, xp, data)
        T, basics, nonbasics, _ = _run(xp, lambda state: state.finished, step, state, limit).corner
    return Tableau.labelled(xp, T, basics.number, nonbasics.number), nonbasics.sides(xp)
