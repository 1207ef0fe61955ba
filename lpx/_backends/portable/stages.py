"""Run a plan's programs in turn."""

from collections.abc import Callable, Container, Iterator, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from lpx._core import report
from lpx._core.primitives import Array, Mask, either
from lpx._core.program import Batch, EngineOptions, Plan, Program, Results, all_outputs, own_axes
from lpx._fused.run import recycling

# Writes the results of the listed members, or of all, as far as there are arrays for them.
# It returns a name for its engine.
Fill = Callable[[EngineOptions, Program, Batch, Results, Array | None], str]
FLOATS_PER_BLOCK = 8_000_000


def later_stages(
    programs: tuple[Program, ...],
    results: Results,
    numbers: Mapping[str, Any],
    anyone: Callable[[Mask], Any],
) -> Iterator[tuple[Program, Mask]]:
    """Each program after the first that selects a member, given the results as they then stand."""
    idle = None
    for program in programs[1:]:
        if program is not idle and anyone(selected := program.selects(results, numbers)):
            yield program, selected
        else:
            idle = program


def run_in_place(
    plan: Plan, programs: tuple[Program, ...], batch: Batch, fill: Fill, options: EngineOptions
) -> Results:
    """Each program writes over the results of the members that it selects.

    A vector that is not reported is stored only for a block of members at a time, and only where
    a later program may read it.
    """
    sizes = batch.sized(outputs := all_outputs(programs))
    written = programs[0].outputs.keys() - options.unfilled
    dropped = {name for name in plan.unreported if outputs.get(name, 1) != 1}
    block = max(1, FLOATS_PER_BLOCK // (batch.floats_per_member + sum(sizes.values())))
    first_alone = not (
        programs[0].is_preliminary or any(dropped & {*p.reads} for p in programs[:2])
    )
    if not dropped or (batch.count <= block and not first_alone):
        return _run_whole(programs, batch, fill, options, _zeros(sizes, written, batch))
    results = _zeros({k: v for k, v in sizes.items() if k not in dropped}, written, batch)
    members = np.arange(batch.count)
    if first_alone:
        _run(programs[0], batch, fill, options, results)
        options = replace(options, advance=None)
        wanted = (
            program.selects(results, batch.numbers) for program in dict.fromkeys(programs[1:])
        )
        members = np.flatnonzero(reduce(either, wanted, False))
    for start in range(0, len(members), block):
        part = gathered(_values_of, batch, at := members[start : start + block])
        flat = {name: values.reshape(batch.count, -1) for name, values in results.items()}
        own = _zeros(sizes, {} if first_alone else written, part)
        own |= {name: values[at] for name, values in flat.items() if first_alone}
        for name, values in _run_whole(programs, part, fill, options, own, first_alone).items():
            if name in flat:
                flat[name][at] = values
    return results


def _values_of(batch: Batch, name: str, members: Array) -> Array:
    whole = np.broadcast_to(batch.arrays[name], batch.shape + batch.own_shape(name))
    return whole[np.unravel_index(members, batch.shape)]


def _zeros(sizes: dict[str, int], written: Container[str], batch: Batch) -> Results:
    """Those that are about to be written are left as they come."""
    empty = recycling.results.empty
    return {
        name: (empty if name in written else np.zeros)((*batch.shape, size), batch.dtype)
        for name, size in sizes.items()
    }


def gathered(
    values_of: Callable[[Batch, str, Array], Array], batch: Batch, members: Array
) -> Batch:
    """The numbered members, on one axis."""

    def own(name: str, array: Array) -> Array:
        if not batch.is_shared(name):
            return values_of(batch, name, members)
        return array[(*[0] * extra, ...)] if (extra := array.ndim - own_axes(name)) else array

    arrays = {name: own(name, array) for name, array in batch.arrays.items()}
    return replace(batch, shape=(members.shape[0],), arrays=arrays)


def _run(
    program: Program,
    batch: Batch,
    fill: Fill,
    options: EngineOptions,
    results: Results,
    selected: Mask | None = None,
) -> None:
    watch, members = report.stopwatch(), None if selected is None else np.flatnonzero(selected)
    informed = batch.including({name: results[name] for name in program.reads})
    engine = fill(options, program, informed, results, members)
    if watch:
        watch.ran(program, engine, results, batch.count if selected is None else selected)


def _run_whole(
    programs: tuple[Program, ...],
    batch: Batch,
    fill: Fill,
    options: EngineOptions,
    results: Results,
    has_begun: bool = False,
) -> Results:
    if not has_begun:
        _run(programs[0], batch, fill, options, results)
    for program, selected in later_stages(programs, results, batch.numbers, np.any):
        _run(program, batch, fill, options, results, selected)
    return results
