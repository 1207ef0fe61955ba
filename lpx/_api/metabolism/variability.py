"""The least and the greatest value of each flux."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from lpx._api.keeping.solver import Solver
from lpx._api.metabolism import optima
from lpx._api.metabolism.network import network_of
from lpx._core.primitives import Array
from lpx._data.patched_vector import PatchedVector

# LPs in each call. What one call finds spares LPs of the next.
_BLOCK = 1024


def _extremes(solver: Solver, x: Array, columns: Array, progress: bool) -> Array:
    """Minima and maxima, given a feasible x. One that any answer has at its bound needs no LP."""
    problem = solver.problem
    bounds = np.array([problem.lower[columns], problem.upper[columns]])
    extremes, is_open = bounds.copy(), x[columns] != bounds
    signs = np.array([-1.0, 1.0] if problem.maximize else [1.0, -1.0])
    with optima.counting(progress, int(is_open.sum())) as advance:
        while count := is_open.sum():
            sides, places = (own[:_BLOCK] for own in np.nonzero(is_open))
            c = PatchedVector(0.0 * problem.c, columns[places, None], signs[sides, None])
            found = solver.solve(c=c, offset=0.0)
            values = signs[sides] * found.objective + 0.0
            extremes[sides, places] = np.where(np.isin(found.status, (0, 3)), values, np.nan)
            is_open[sides, places] = False
            is_open &= ~(found.x[found.success][:, None, columns] == bounds).any(axis=0)
            advance(int(count - is_open.sum()))
    return extremes


def table(
    model: Any,
    reaction_list: Any,
    share: float,
    pfba_factor: float | None,
    processes: int | None,
    progress: bool,
) -> Any:
    reactions = model.reactions
    chosen = reactions if reaction_list is None else reactions.get_by_any(reaction_list)
    network = network_of(model, by_direction=pfba_factor is not None)
    solver = optima.held_to(optima.unnamed(network.problem), share, optima.threads_for(processes))
    if pfba_factor is not None:
        if pfba_factor < 1:
            warnings.warn("pfba_factor should be at least 1.", stacklevel=3)
        costs = optima.total_flux(network)
        solver.add_rows(costs, row_upper=pfba_factor * optima.least(solver, costs)[0])
    ids, x = [reaction.id for reaction in chosen], optima.optimum(solver).x
    least, most = _extremes(solver, x, np.array(list(map(reactions.index, ids)), int), progress)
    if unknown := [ids[k] for k in np.flatnonzero(np.isnan(least) | np.isnan(most))]:
        cause = (
            f"{len(unknown)} reaction(s), such as {unknown[0]!r}, have an end that is not proved"
        )
        warnings.warn(f"{cause}, and is NaN", stacklevel=3)
    return pd.DataFrame({"minimum": least, "maximum": most}, ids)


def blocked(
    model: Any,
    reaction_list: Any,
    cutoff: float | None,
    open_exchanges: bool,
    processes: int | None,
    progress: bool,
) -> list[str]:
    if (cutoff := model.tolerance if cutoff is None else cutoff) < model.tolerance:
        raise ValueError(f"zero_cutoff must be at least the model's tolerance, {model.tolerance}")
    with model:
        for own in model.exchanges if open_exchanges else ():
            own.bounds = min(own.lower_bound, -1000), max(own.upper_bound, 1000)
        ranges = table(model, reaction_list, 0.0, None, processes, progress)
    return list(ranges.index[(ranges.abs() < cutoff).all(axis=1)])
