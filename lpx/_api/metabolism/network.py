"""The whole LP of a COBRApy model, as its solver holds it, with a column for each net flux."""

import sys
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._data.patched_vector import UNUSED
from lpx._data.problem import Problem


class Network(NamedTuple):
    # Its first columns are the reactions' fluxes, in their order.
    problem: Problem
    # For each reaction: its flux's column, and those of its two directions where they are needed.
    columns: Array


def _refuse(what: str) -> ValueError:
    return ValueError(f"the model has {what}, and lpx solves linear programs only")


def _from_glpk(solver: Any) -> tuple[list[int], list[int], list[float]]:
    """optlang would take longer over this than the analysis does."""
    glpk, size = sys.modules["swiglpk"], len(solver.variables) + 1
    indices, numbers = glpk.intArray(size), glpk.doubleArray(size)
    rows, columns, values = list[int](), list[int](), list[float]()
    for i in range(len(solver.constraints)):
        places = range(1, 1 + glpk.glp_get_mat_row(solver.problem, i + 1, indices, numbers))
        rows += [i] * len(places)
        columns += [indices[k] - 1 for k in places]
        values += [numbers[k] for k in places]
    return rows, columns, values


def _from_optlang(solver: Any, place: dict[str, int]) -> tuple[Any, ...]:
    entries = []
    for i, row in enumerate(solver.constraints):
        if not row.is_Linear:
            raise _refuse(f"a constraint that is not linear, {row.name!r}")
        if getattr(row, "indicator_variable", None) is not None:
            raise _refuse(f"an indicator constraint, {row.name!r}, which needs integers")
        terms = row.get_linear_coefficients(row.variables).items()
        entries += [(i, place[variable.name], float(value)) for variable, value in terms]
    return tuple(np.reshape(entries, (-1, 3)).T)


def _limits(items: Any) -> tuple[Array, Array]:
    lower = [-np.inf if item.lb is None else item.lb for item in items]
    upper = [np.inf if item.ub is None else item.ub for item in items]
    return np.array(lower, float), np.array(upper, float)


def _solvers_own(solver: Any, place: dict[str, int]) -> tuple[CooMatrix, float]:
    """Its rows and then its objective, by its own variables, and the objective's constant."""
    if named := [own.name for own in solver.variables if own.type != "continuous"]:
        raise _refuse(f"{len(named)} integer variable(s), such as {named[0]!r}")
    if not solver.objective.is_Linear:
        raise _refuse("a quadratic objective")
    terms = solver.objective.expression.expand().as_coefficients_dict().items()
    costs = {place[own.name]: float(value) for own, value in terms if own.is_Symbol}
    constant = sum(float(own * value) for own, value in terms if not own.is_Symbol)
    is_glpk, m = type(solver).__module__.startswith("optlang.glpk"), len(solver.constraints)
    entries = _from_glpk(solver) if is_glpk else _from_optlang(solver, place)
    last: tuple[Any, ...] = [m] * len(costs), list(costs), list(costs.values())
    joined = (np.concatenate(pair) for pair in zip(entries, last, strict=True))
    return CooMatrix.summed((m + 1, len(place)), *joined), constant


def _are_opposite(A: CooMatrix, forward: Array, reverse: Array) -> Array:
    """Whether each pair of columns adds up to zero."""
    pair = np.full(A.shape[1], len(forward))
    pair[forward] = pair[reverse] = np.arange(len(forward))
    sums = CooMatrix.summed((A.shape[0], len(forward) + 1), A.rows, pair[A.columns], A.values)
    return ~np.isin(np.arange(len(forward)), sums.columns[sums.values != 0])


def network_of(model: Any, by_direction: bool = False) -> Network:
    """COBRApy has a forward and a reverse variable for each reaction, and one column serves both.

    Where the LP tells them apart, or if `by_direction`, a reaction that can run both ways keeps
    them as well, with a row that makes its flux their difference.
    """
    (solver := model.solver).update()
    place = {variable.name: j for j, variable in enumerate(solver.variables)}
    (own, offset), (lower, upper) = _solvers_own(solver, place), _limits(solver.variables)
    ids = [reaction.id for reaction in model.reactions]
    forward = np.array([place[name] for name in ids], int)
    reverse = np.array([place[reaction.reverse_id] for reaction in model.reactions], int)
    is_off = (lower == 0) & (upper == 0)
    is_split = ~(is_off[forward] | is_off[reverse])
    is_split &= by_direction or ~_are_opposite(own, forward, reverse)

    # Each of the solver's variables becomes a multiple of one column.
    fluxes, split = np.arange(len(ids)), np.flatnonzero(is_split)
    others = np.setdiff1d(np.arange(len(place)), np.r_[forward[~is_split], reverse[~is_split]])
    column, factor = np.zeros(len(place), int), np.zeros(len(place))
    runs_backwards = is_off[forward] & ~is_off[reverse]
    column[forward] = column[reverse] = fluxes
    factor[forward], factor[reverse] = ~runs_backwards, -1.0 * runs_backwards
    column[others], factor[others] = len(ids) + np.arange(len(others)), 1.0

    m, n = own.shape[0] - 1, len(ids) + len(others)
    columns, values = column[own.columns], own.values * factor[own.columns]
    is_cost, is_entry = own.rows == m, (own.rows < m) & (values != 0)
    parts = np.c_[fluxes, np.where(is_split, [column[forward], column[reverse]], UNUSED).T]
    links = np.repeat(m + np.arange(len(split)), 3), parts[split].ravel(), [1, -1, 1] * len(split)
    entries = zip((own.rows, columns, values), links, strict=True)
    names, zeros = list(place), np.zeros(len(split))
    row_lower, row_upper = (np.r_[side, zeros] for side in _limits(solver.constraints))
    problem = Problem(
        np.bincount(columns[is_cost], values[is_cost], n).astype(float),
        CooMatrix.summed((m + len(split), n), *(np.r_[a[is_entry], b] for a, b in entries)),
        row_lower,
        row_upper,
        np.r_[lower[forward] - upper[reverse], lower[others]],
        np.r_[upper[forward] - lower[reverse], upper[others]],
        offset,
        solver.objective.direction == "max",
        name=model.id or "",
        row_names=[*(row.name for row in solver.constraints), *(f"{ids[k]}_net" for k in split)],
        column_names=[*ids, *(names[j] + "_forward" * (j in forward[split]) for j in others)],
    )
    return Network(problem, parts)
