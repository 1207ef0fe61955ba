"""Which bounds are active at an optimum, for its derivative.

An interior point cannot tell a small value or a small reduced cost from zero. A vertex can.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lpx._core.primitives import Mask, Ops
from lpx._core.program import Results
from lpx._core.sizes import COLUMNS, ROWS, Length
from lpx._lp.model import BASIC, BETWEEN, Start
from lpx._lp.scaling import scale
from lpx._lp.tolerances import rounding
from lpx._methods.algebra.slack_form import SlackForm
from lpx._pipeline.attempts import Attempt
from lpx._pipeline.verdict import is_optimal

# Where the vertex is degenerate, it does not say whether a bound is active at the other optima.
UNDECIDED = 0.0


@dataclass(frozen=True)
class ActiveSetAtVertex(Attempt):
    """Leaves the answer alone. "active" is AT_LOWER, AT_UPPER, BETWEEN or UNDECIDED."""

    @property
    def title(self) -> str:
        return "crossover for a derivative"

    @property
    def reads(self) -> tuple[str, ...]:
        return "x", "row_dual", "reduced_cost", "status"

    @property
    def outputs(self) -> dict[str, Length]:
        return {"active": COLUMNS + ROWS, "status": 1}

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return is_optimal(results["status"])

    def _start(self, inputs: Mapping[str, Any]) -> Start:
        return Start(inputs["x"], inputs["row_dual"], inputs["reduced_cost"])

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        afresh = {"iterations": xp.full(1, 0.0), "max_iter": xp.full(1, float("inf"))}
        vertex, lp = super().__call__(xp, {**inputs, **afresh}), self._read(xp, inputs).lp
        form, units = (
            SlackForm.of(xp, lp),
            scale(xp, lp, inputs["tol"], style=self.algorithm.scaling).units,
        )
        unit, v = xp.concat([units.x, units.rows]), form.stack(xp, vertex["x"])
        price = xp.abs(xp.concat([vertex["reduced_cost"], vertex["row_dual"]])) / unit
        is_basic = vertex["basis"] == BASIC
        inside = is_basic & (form.distance(xp, v) * unit > rounding(xp) * xp.max_norm(v * unit))
        presses = ~is_basic & (price > rounding(xp) * xp.max_norm(price))
        active = xp.where(inside, BETWEEN, xp.where(presses, vertex["basis"], UNDECIDED))
        return {
            "active": xp.where(is_optimal(vertex["status"]), active, UNDECIDED),
            "status": inputs["status"],
        }
