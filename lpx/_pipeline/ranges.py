"""The program behind `ranging`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from lpx._core.coo import check_dense_size
from lpx._core.effort import Effort
from lpx._core.primitives import Array, Ops
from lpx._core.program import Batch, Program, Results, SingleProgram
from lpx._core.sizes import COLUMNS, ROWS, Length
from lpx._lp.model import AT_LOWER, AT_UPPER, BASIC
from lpx._lp.scaling import scale
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.simplex import dual, primal
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.start import preference_for
from lpx._methods.simplex.state import noise_in
from lpx._pipeline.dispatch import suits_lu
from lpx._pipeline.statement import Statement
from lpx._pipeline.structure import Structure, length_of
from lpx._pipeline.verdict import is_optimal

INF = math.inf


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


def _cost_shifts(xp: Ops, solution: BasicSolution) -> list[Array]:
    """A basic variable's cost may move until the dual ratio test would have one enter."""
    basis, (value, lower, upper), basics, z = solution
    tiny = xp.full(1, xp.huge**-2)

    def interval(i: Array) -> tuple[Array, Array]:
        row = basis.factor.row(i)
        ends, noise = [], noise_in(xp, row)
        for sign in (-1.0, 1.0):
            tolerances = WorkingTolerances(tiny, tiny)
            j, exists, *_ = dual.ratio_test(
                xp, solution, row, sign * tiny, tolerances, noise, noise
            )
            step = -xp.take(z, j) / xp.take(row, j)
            ends.append(sign * xp.where(exists, xp.maximum(sign * step, 0.0), INF))
        return ends[0], ends[1]

    least = xp.where(value < upper, xp.minimum(-z, 0.0), -INF)
    most = xp.where(value > lower, xp.maximum(-z, 0.0), INF)
    pairs = zip((least, most), _for_each(xp, basics.value, interval), strict=True)
    return [basis.joined(xp, *pair) for pair in pairs]


def _value_shifts(xp: Ops, solution: BasicSolution) -> list[Array]:
    """A nonbasic variable may move until the primal ratio test would have one leave."""

    def interval(j: Array) -> tuple[Array, Array]:
        column, ends = solution.basis.factor.column(j), []
        for sign in (-1.0, 1.0):
            move, noise = xp.full(1, sign * INF), noise_in(xp, column)
            _, exists, length = primal.ratio_test(
                xp, solution.basics, column, move, xp.huge**-1, noise
            )
            ends.append(sign * xp.where(exists, length, INF))
        return ends[0], ends[1]

    ends = _for_each(xp, solution.nonbasics.value, interval)
    return [solution.basis.joined(xp, end, 0.0) for end in ends]


@dataclass(frozen=True)
class Ranges(SingleProgram):
    maximize: bool
    lu: bool = False

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        if not (lu := suits_lu(batch)):
            check_dense_size(*batch.matrix_shape, "ranging in this engine needs a dense tableau")
        return (replace(self, lu=lu),)

    def effort(self, shape: tuple[int, int]) -> Effort:
        return Effort(sparse_pivots=sum(shape)) if self.lu else Effort(pivots=sum(shape))

    @property
    def outputs(self) -> dict[str, Length]:
        size = COLUMNS + ROWS
        return {f"{name} {end}": size for name in ("c", "lower", "upper") for end in ("from", "to")}

    def length_of(self, name: str) -> Length:
        return length_of(name)

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results:
        statement, basis = Statement.read(xp, Structure(self.maximize), inputs), inputs["basis"]
        scaled = scale(xp, statement.lp, inputs["tol"])
        form, own, units = SlackForm.of(xp, scaled.lp), SlackForm.of(xp, statement.lp), scaled.units
        unit, v = xp.concat([units.x, units.rows]), own.stack(xp, inputs["x"])
        v = xp.where(basis == AT_LOWER, own.lower, xp.where(basis == AT_UPPER, own.upper, v))
        if self.lu:
            factorised = Basis.of(form.A.sparse_factor().choosing(xp.as_float(basis == BASIC), 0.0))
        else:
            factorised = Basis.slack(xp, form.A).preferring(xp, preference_for(xp, basis))
        value = xp.where(
            basis == AT_LOWER, form.lower, xp.where(basis == AT_UPPER, form.upper, v * unit)
        )
        z = factorised.reduced_costs(xp, form.cost)
        solution = BasicSolution.of(xp, factorised, Variables(value, form.lower, form.upper), z)

        costs = [
            statement.sign * (own.cost + shift * unit / units.objective)
            for shift in _cost_shifts(xp, solution)
        ]
        least, most = (v + shift / unit for shift in _value_shifts(xp, solution))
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
