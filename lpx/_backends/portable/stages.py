"""Run a plan's programs in turn."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from lpx._core.primitives import Array, Mask
from lpx._core.program import Batch, Plan, Program, Results, all_outputs

# Writes the results of the listed members, or of all.
Fill = Callable[[Program, Batch, Results, Array | None], None]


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
    plan: Plan,
    programs: tuple[Program, ...],
    batch: Batch,
    fill: Fill,
    into: Results | None = None,
    library: Any = np,
) -> Results:
    """Each program writes over the results of the members that it selects."""
    results, written = dict(into or {}), programs[0].outputs
    for name, size in batch.sized(all_outputs(programs)).items():
        # Pages of zeros cost nothing until they are touched, and then cost twice.
        seldom_used = name in plan.unreported and name not in written
        if name not in results:
            allocate = library.zeros if seldom_used else library.empty
            results[name] = allocate((*batch.shape, size), batch.dtype)
        if not seldom_used and name not in written:
            results[name].fill(0)
    fill(programs[0], batch, results, None)
    for program, selected in later_stages(programs, results, batch.numbers, library.any):
        informed = batch.including({name: results[name] for name in program.reads})
        fill(program, informed, results, selected.ravel().nonzero()[0])
    return results
