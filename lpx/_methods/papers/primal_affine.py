"""Vanderbei, Meketon and Freedman (1986): primal affine scaling, here with bounds.

Each entry is scaled by its distance from the nearer bound. Phase one follows the direction
that the method gives for an artificial column, until a whole step makes the point feasible.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled
from lpx._methods.algebra.slack_form import LeastSquares, SlackForm
from lpx._methods.base import AnyAlgorithm, Options, Snapshot
from lpx._methods.papers.finishing import Best, Reviewed


@dataclass(frozen=True)
class PrimalAffine(Options):
    """The primal affine-scaling method of Vanderbei, Meketon and Freedman.

    Attributes:
        alpha: The share of the way to the boundary that a step takes.
        finish: Near the tolerance, end at the face that the iterate identifies.
        start: The first x, `(..., n)`. It is moved inside its bounds if need be.

    Example:
        >>> bool(lpx.solve(lpx.random_problem(3, 7), method=lpx.PrimalAffine()).success)
        True
    """

    alpha: float = 0.97
    finish: bool = True
    start: Any = None
    _starts_from = "x"

    def __post_init__(self) -> None:
        self._require_range("alpha", below=1)

    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
        return (VanderbeiMeketonFreedman(replace(self, start=None)),)


class AffineData(NamedTuple):
    scaled: Scaled
    form: SlackForm


class AffineState(NamedTuple):
    v: Array
    z: Array
    # Σ distance · |reduced cost|, which tends to the duality gap.
    gap: Array
    best: Best


@dataclass(frozen=True)
class VanderbeiMeketonFreedman(Reviewed[AffineData, AffineState]):
    options: PrimalAffine

    title = "primal affine"

    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        return 250

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=40.0)

    def init(self, xp: Ops, scaled: Scaled) -> tuple[AffineData, AffineState]:
        form, depth = SlackForm.of(xp, scaled.lp), 1.0 if scaled.start.x is None else 1e-3
        margin = xp.minimum(0.5 * (form.upper - form.lower), 1.0) * depth
        lower, upper = form.lower + margin, form.upper - margin
        x = form.x_of(xp.clip(form.first_point(xp, scaled.start.x), lower, upper))
        v, y = xp.clip(form.stack(xp, x), lower, upper), xp.full(form.A.shape[0], 0.0)
        gap = xp.dot(_scales(xp, form, v), xp.abs(form.cost))
        return AffineData(scaled, form), AffineState(v, form.cost, gap, Best.at_first(xp, x, y))

    def step(self, xp: Ops, data: AffineData, state: AffineState) -> AffineState:
        form, v, alpha = data.form, state.v, self.options.alpha
        d = _scales(xp, form, v)
        squares = LeastSquares(xp, form, d * d)

        def share_used(start: Array, move: Array) -> Array:
            """One over the longest step. An entry with no bound may grow tenfold."""
            room = xp.where(move > 0.0, form.upper - start, start - form.lower)
            room = xp.minimum(room, 10.0 * (1.0 + xp.max_norm(v)))
            return xp.largest(xp.where(d > 0.0, xp.abs(move) / room, 0.0)) + 1.0 / xp.huge

        # The next step's repair refines this one's.
        to_repair, to_descend = squares.prices_for(v, -d * d * state.z)
        repair = d * d * to_repair
        reach = xp.minimum(alpha / share_used(v, repair), 1.0)
        feasible = (1.0 - reach) * xp.max_norm(form.imbalance(v)) <= xp.root_eps
        v = v + reach * repair

        # The dual estimate, refined once, and the projected gradient −D² z.
        z = state.z - to_descend
        z = z - squares.prices_for(-d * d * z)[0]
        descent, gap = -d * d * z, xp.dot(d, xp.abs(z))
        v = v + xp.where(feasible & (gap > xp.eps), alpha / share_used(v, descent), 0.0) * descent

        # The method gets this far alone, but on degenerate problems loses the last digits.
        near = gap < 10.0 * data.scaled.tolerances.tol * (1.0 + xp.abs(xp.dot(form.cost, v)))
        return AffineState(v, z, gap, state.best._replace(due=feasible & near))

    def is_due(self, state: AffineState) -> Mask:
        return state.best.due

    def review(self, xp: Ops, data: AffineData, state: AffineState) -> AffineState:
        best = state.best.reviewed(xp, *data, state.v, state.z, self.options.finish)
        return state._replace(best=best)

    def done(self, xp: Ops, data: AffineData, state: AffineState) -> Mask:
        stopped = state.best.is_near & (state.gap <= xp.eps)
        return state.best.suffices(data.scaled) | stopped | ~(xp.max_norm(state.v) < 1.0 / xp.eps)

    def answer(self, xp: Ops, data: AffineData, state: AffineState) -> Answer:
        return state.best.answer(xp, data.scaled)

    def snapshot(self, xp: Ops, data: AffineData, state: AffineState) -> Snapshot:
        x, y = data.form.x_of(state.v), data.form.s_of(state.z)
        return state.best.snapshot(xp, data.scaled, x, y, state.gap)


def _scales(xp: Ops, form: SlackForm, v: Array) -> Array:
    return xp.clip(form.distance(xp, v), 0.0, 10.0 * (1.0 + xp.max_norm(v)))
