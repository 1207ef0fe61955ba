"""Growth with some genes or reactions removed."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import product
from typing import Any, NamedTuple

import cobra
import numpy as np
import pandas as pd

from lpx._api.keeping.solver import Solver
from lpx._api.metabolism import optima
from lpx._api.metabolism.network import Network, network_of
from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._data.patched_vector import UNUSED, PatchedVector
from lpx._data.problem import Problem, coo_of

_NOT_LINEAR = {"moma": "a quadratic objective", "room": "integers"}
_METHODS = ("fba", "linear moma", "linear room")
# LPs in each call, which is a step of the progress bar. Those that keep x take far longer.
_BLOCK, _BLOCK_WITH_X = 2048, 256
# The numbers of the reactions that some genes or reactions take out.
Removal = Callable[[frozenset[str]], frozenset[int]]


class Sweep(NamedTuple):
    problem: Problem
    # For each reaction: the columns that its removal fixes, and their values then.
    columns: Array
    values: Array
    # Growth as a function of x, with its constant last, where it is not the objective.
    growth: Array | None = None


def _as_it_is(network: Network) -> Sweep:
    problem, growth = network.problem, None
    # The caller may have applied COBRApy's `add_moma`.
    if "moma_old_objective" in (names := problem.column_names or ()):
        growth = np.arange(len(names) + 1) == names.index("moma_old_objective")
    return Sweep(problem, network.columns, np.zeros(network.columns.shape), growth)


def _least_adjustment(network: Network, fluxes: Array) -> Sweep:
    """Linear MOMA. Each flux is the given one, plus its own column, less a new one."""
    problem, A, count = network.problem, coo_of(network.problem), len(fluxes)
    n, is_flux = A.shape[1], A.columns < count
    origin = np.r_[fluxes, np.zeros(n - count)]
    low, high, used = problem.lower - origin, problem.upper - origin, A.dot(origin)
    down = CooMatrix((A.shape[0], count), A.rows[is_flux], A.columns[is_flux], -A.values[is_flux])
    adjustment = Problem(
        np.r_[np.ones(count), np.zeros(n - count), np.ones(count)],
        A.joined(down, -1),
        problem.row_lower - used,
        problem.row_upper - used,
        np.r_[low[:count].clip(0), low[count:], (-high[:count]).clip(0)],
        np.r_[high[:count].clip(0), high[count:], (-low[:count]).clip(0)],
    )
    values = np.c_[(-fluxes).clip(0), np.zeros((count, 2)), fluxes.clip(0)]
    growth = np.r_[problem.c, -problem.c[:count], problem.c @ origin + problem.offset]
    return Sweep(adjustment, np.c_[network.columns, n + np.arange(count)], values, growth)


def _parsimonious(model: Any) -> Any:
    """What COBRApy's `pfba` gives."""
    network = network_of(model, by_direction=True)
    solver = optima.held_to(optima.unnamed(network.problem), 1.0, None)
    total, x = optima.least(solver, optima.total_flux(network))
    ids = [reaction.id for reaction in model.reactions]
    return cobra.Solution(total, "optimal", pd.Series(x[: len(ids)], ids))


def _sweep_for(model: Any, method: str, solution: Any, options: dict[str, Any]) -> Sweep:
    if method in _NOT_LINEAR:
        needs = _NOT_LINEAR[method]
        raise ValueError(f'method="{method}" needs {needs}, which lpx lacks: use "linear {method}"')
    if method not in _METHODS:
        raise ValueError(f"unknown method {method!r}: use one of {_METHODS}")
    if method == "fba":
        return _as_it_is(network_of(model))
    solution = _parsimonious(model) if solution is None else solution
    if method == "linear moma":
        fluxes = solution.fluxes[[reaction.id for reaction in model.reactions]]
        return _least_adjustment(network_of(model), fluxes.to_numpy(float))
    with model:
        cobra.flux_analysis.add_room(model, solution, linear=True, **options)
        return _as_it_is(network_of(model))


def of_reactions(model: Any) -> Removal:
    number = {reaction.id: k for k, reaction in enumerate(model.reactions)}
    return lambda ids: frozenset(number[name] for name in ids)


def of_genes(model: Any) -> Removal:
    """Genes that are already knocked out count too."""
    number = {reaction: k for k, reaction in enumerate(model.reactions)}
    absent = {gene.id for gene in model.genes if not gene.functional}
    reactions = cache(lambda name: model.genes.get_by_id(name).reactions)

    def lost(candidates: Iterable[Any], ids: Iterable[str]) -> frozenset[int]:
        missing = absent.union(ids)
        return frozenset(number[own] for own in candidates if not own.gpr.eval(missing))

    alone = cache(lambda name: lost(reactions(name), [name]))

    def removal(ids: frozenset[str]) -> frozenset[int]:
        shared = frozenset.intersection(*map(reactions, ids)) if len(ids) > 1 else ()
        return lost(shared, ids).union(*map(alone, ids))

    return removal


def _solved(
    sweep: Sweep, removals: Sequence[Sequence[int]], threads: int | None, progress: bool
) -> tuple[Array, Array]:
    """Each one's growth and status."""
    problem, weights = sweep.problem, sweep.growth
    keep, size = ((), _BLOCK) if weights is None else (("x",), _BLOCK_WITH_X)
    solver = Solver(problem, threads=threads, keep=keep)
    # The row after the last reaction's fills up the shorter removals.
    is_used = (sweep.columns != UNUSED).any(axis=0)
    columns = np.pad(sweep.columns[:, is_used], ((0, 1), (0, 0)), constant_values=UNUSED)
    values = np.pad(sweep.values[:, is_used], ((0, 1), (0, 0)))
    growth, status = np.empty(len(removals)), np.empty(len(removals), int)
    with optima.counting(progress, len(removals)) as advance:
        for start in range(0, len(removals), size):
            block = removals[(span := slice(start, start + size))]
            width = max(1, *map(len, block))
            removed = np.array([[*own, *[UNUSED] * (width - len(own))] for own in block])
            patch = [part[removed].reshape(len(block), -1) for part in (columns, values)]
            lower, upper = (PatchedVector(own, *patch) for own in (problem.lower, problem.upper))
            found = solver.solve(lower=lower, upper=upper)
            rates = found.objective if weights is None else found.x @ weights[:-1] + weights[-1]
            growth[span], status[span] = np.where(found.success, rates, np.nan), found.status
            advance(len(block))
    return growth, status


def table(
    model: Any,
    kind: str,
    lists: Sequence[Any],
    method: str,
    solution: Any,
    processes: int | None,
    progress: bool,
    options: dict[str, Any],
) -> Any:
    """For each set of one item from each list. None is the list before, or at first all items."""
    threads, names = optima.threads_for(processes), [getattr(model, kind)]
    for items in lists:
        items = [items] if isinstance(items, str) else items
        names.append([getattr(own, "id", own) for own in (names[-1] if items is None else items)])
    ids = list(dict.fromkeys(map(frozenset, product(*names[1:]))))
    removals = list(map((of_genes if kind == "genes" else of_reactions)(model), ids))
    # Removals that are alike are then neighbours, and start from each other's bases.
    distinct = sorted(set(removals), key=sorted)
    sweep = _sweep_for(model, method, solution, options)
    growth, status = _solved(sweep, list(map(sorted, distinct)), threads, progress)
    place = {removal: k for k, removal in enumerate(distinct)}
    places = [place[removal] for removal in removals]
    statuses = optima.STATUS_NAMES[status[places]].tolist()
    return pd.DataFrame({"ids": list(map(set, ids)), "growth": growth[places], "status": statuses})
