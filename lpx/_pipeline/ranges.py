"""The program behind `ranging`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from lpx._core.primitives import Array, Ops
from lpx._core.program import Results, SingleProgram
from lpx._core.sizes import COLUMNS, ROWS, Length
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC
from lpx._lp.scaling import scale
from lpx._methods.algebra.breakpoints import negligible
from lpx._methods.algebra.stacked import Stacked
from lpx._methods.algebra.tableau import Tableau, preferred_basis
from lpx._pipeline.statement import Statement
from lpx._pipeline.structure import Structure, length_of
from lpx._pipeline.verdict import is_optimal

INF = math.inf


def _interval(xp: Ops, rates: Array, least: Array, most: Array) -> tuple[Array, Array]:
    """The t for which every t · rate lies between least <= 0 and most >= 0."""
    moving = xp.abs(rates) > negligible(xp, xp.concat([rates, xp.full(1, 1.0)]))
    low, high = (
        xp.where(rates > 0.0, least, most) / rates,
        xp.where(rates > 0.0, most, least) / rates,
    )
    return xp.largest(xp.where(moving, low, -INF)), xp.smallest(xp.where(moving, high, INF))


def _for_each(
    xp: Ops, like: Array, interval: Callable[[Array], tuple[Array, Array]]
) -> tuple[Array, Array]:
    """An interval for each entry of `like`."""
    count = like.shape[-1]

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        here = xp.arange(count) == state[2]
        return (*xp.select(here, interval(state[2]), state[:2]), state[2] + 1.0)

    low, high, _ = xp.repeat(count, step, (like, like, xp.full(1, 0.0)))
    return low, high


def _cost_shifts(xp: Ops, form: Stacked, tableau: Tableau, basis: Array) -> list[Array]:
    z, moves = tableau.reduced(xp, form.cost), form.lower < form.upper
    least = xp.where(moves & (basis != AT_UPPER), xp.minimum(-z, 0.0), -INF)
    most = xp.where(moves & (basis != AT_LOWER), xp.maximum(-z, 0.0), INF)
    own = xp.take(least, tableau.nonbasic), xp.take(most, tableau.nonbasic)
    basic = _for_each(
        xp, xp.take(z, tableau.basic), lambda i: _interval(xp, tableau.T.row(i), *own)
    )
    return [tableau.in_order(xp, *sides) for sides in zip(own, basic, strict=True)]


def _value_shifts(xp: Ops, form: Stacked, tableau: Tableau, v: Array) -> list[Array]:
    room = xp.minimum(form.lower - v, 0.0), xp.maximum(form.upper - v, 0.0)
    least, most = (xp.take(side, tableau.basic) for side in room)
    held = _for_each(
        xp, xp.take(v, tableau.nonbasic), lambda j: _interval(xp, tableau.T.T.row(j), least, most)
    )
    return [tableau.in_order(xp, side, xp.full(form.A.shape[0], 0.0)) for side in held]


@dataclass(frozen=True)
class Ranges(SingleProgram):
    maximize: bool

    @property
    def outputs(self) -> dict[str, Length]:
        size = COLUMNS + ROWS
        return {f"{name} {end}": size for name in ("c", "lower", "upper") for end in ("from", "to")}

    def length_of(self, name: str) -> Length:
        return length_of(name)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        statement, basis = Statement.read(xp, Structure(self.maximize), inputs), inputs["basis"]
        scaled = scale(xp, statement.lp, inputs["tol"])
        form, own, units = Stacked.of(xp, scaled.lp), Stacked.of(xp, statement.lp), scaled.units
        unit, v = xp.concat([units.x, units.rows]), own.stack(xp, inputs["x"])
        v = xp.where(basis == AT_LOWER, own.lower, xp.where(basis == AT_UPPER, own.upper, v))
        tableau = preferred_basis(xp, Tableau.of(xp, form.A), xp.where(basis == BASIC, 1.0, xp.eps))

        costs = [
            statement.sign * (own.cost + shift * unit / units.objective)
            for shift in _cost_shifts(xp, form, tableau, basis)
        ]
        least, most = (v + shift / unit for shift in _value_shifts(xp, form, tableau, v * unit))
        fixed = own.lower == own.upper
        on_lower, on_upper = fixed | (basis == AT_LOWER), fixed | (basis == AT_UPPER)
        ranges = {
            "c from": xp.minimum(*costs),
            "c to": xp.maximum(*costs),
            "lower from": xp.where(on_lower, least, -INF),
            "lower to": xp.where(fixed, most, xp.where(on_lower, xp.minimum(most, own.upper), v)),
            "upper from": xp.where(
                fixed, least, xp.where(on_upper, xp.maximum(least, own.lower), v)
            ),
            "upper to": xp.where(on_upper, most, INF),
        }
        valid = is_optimal(inputs["status"]) & xp.some(basis == BASIC)
        return {name: xp.where(valid, values, math.nan) for name, values in ranges.items()}
