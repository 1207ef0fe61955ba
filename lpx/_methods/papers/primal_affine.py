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
from lpx._methods.base import AnyAlgorithm, Options, Snapshot, Stepwise
from lpx._methods.papers.finishing import Best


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
    y: Array
    # Σ distance · |reduced cost|, which tends to the duality gap.
    gap: Array
    best: Best


@dataclass(frozen=True)
class VanderbeiMeketonFreedman(Stepwise[AffineData, AffineState]):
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
        return AffineData(scaled, form), AffineState(v, y, gap, Best.at_first(xp, x, y))

    def step(self, xp: Ops, data: AffineData, state: AffineState) -> AffineState:
        form, v, alpha = data.form, state.v, self.options.alpha
        d = _scales(xp, form, v)
        squares = LeastSquares(xp, form, d * d)

        def share_used(start: Array, move: Array) -> Array:
            """One over the longest step. An entry with no bound may grow tenfold."""
            room = xp.where(move > 0.0, form.upper - start, start - form.lower)
            room = xp.minimum(room, 10.0 * (1.0 + xp.max_norm(v)))
            return xp.largest(xp.where(d > 0.0, xp.abs(move) / room, 0.0)) + 1.0 / xp.huge

        repair = squares.balance(v)[0] - v
        reach = xp.minimum(alpha / share_used(v, repair), 1.0)
        v = v + reach * repair

        # The dual estimate, and the projected gradient −D² z.
        y = state.y + squares.balance(-d * d * (form.cost - form.prices(xp, state.y)))[1]
        z = form.cost - form.prices(xp, y)
        descent, gap = squares.balance(-d * d * z)[0], xp.dot(d, xp.abs(z))
        feasible = (reach >= 1.0) | (xp.max_norm(form.imbalance(v)) <= xp.root_eps)
        v = v + xp.where(feasible & (gap > xp.eps), alpha / share_used(v, descent), 0.0) * descent

        best = state.best.or_better(xp, data.scaled, form.x_of(v), y)
        if self.options.finish:
            # The method gets this far alone, but on degenerate problems loses the last digits.
            near = gap < 10.0 * data.scaled.tolerances.tol * (1.0 + xp.abs(xp.dot(form.cost, v)))
            best = best.or_finished(xp, data.scaled, form, v, z, feasible & near)
        return AffineState(v, y, gap, best)

    def done(self, xp: Ops, data: AffineData, state: AffineState) -> Mask:
        return state.best.suffices(data.scaled) | ~(xp.max_norm(state.v) < 1.0 / xp.eps)

    def answer(self, xp: Ops, data: AffineData, state: AffineState) -> Answer:
        return state.best.answer(xp, data.scaled)

    def snapshot(self, xp: Ops, data: AffineData, state: AffineState) -> Snapshot:
        return state.best.snapshot(xp, data.scaled, data.form.x_of(state.v), state.y, state.gap)


def _scales(xp: Ops, form: SlackForm, v: Array) -> Array:
    return xp.clip(form.distance(xp, v), 0.0, 10.0 * (1.0 + xp.max_norm(v)))
