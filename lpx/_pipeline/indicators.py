"""The programs behind `indicator` and `locate_vertex`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lpx._core.primitives import Ops
from lpx._core.program import Results, SingleProgram
from lpx._core.sizes import COLUMNS, Length
from lpx._methods.papers.indicator import iterate_indicator, leverages
from lpx._pipeline.structure import length_of


@dataclass(frozen=True)
class Indicator(SingleProgram):
    """The iteration's first vector comes in the place of the costs."""

    steps: int | None
    epsilon: float | None
    dual: bool

    @property
    def outputs(self) -> dict[str, Length]:
        return {"p": COLUMNS}

    def length_of(self, name: str) -> Length:
        return length_of(name)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        p = inputs["c"]
        if self.dual:
            # The floor keeps the weights within the range that the arithmetic can tell apart.
            p = 1.0 / xp.maximum(xp.abs(p), xp.eps**0.25 * xp.max_norm(p))
        epsilon = xp.root_eps if self.epsilon is None else self.epsilon
        return {"p": iterate_indicator(xp, inputs["A"], p, self.steps, epsilon)}


@dataclass(frozen=True)
class Preference(SingleProgram):
    """q(d) of [A, −I], where d is each entry's distance from its nearer bound."""

    @property
    def outputs(self) -> dict[str, Length]:
        return {"preference": COLUMNS}

    def length_of(self, name: str) -> Length:
        return length_of(name)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        K, v = inputs["A"], inputs["c"]
        m, size = K.shape
        v = xp.where(xp.isfinite(v), v, 0.0)
        v = xp.concat([v[..., : size - m], K @ v])
        distance = xp.maximum(xp.minimum(v - inputs["lower"], inputs["upper"] - v), 0.0)
        reach = xp.max_norm(v) + 1.0
        return {"preference": leverages(xp, K, xp.clip(distance, xp.root_eps * reach, 1e3 * reach))}
