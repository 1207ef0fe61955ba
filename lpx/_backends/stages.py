"""Run a job's programs in turn, on arrays that can be written in place."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lpx._primitives import Array
from lpx._program import Batch, Job, Program, Results, all_outputs

# Writes the results of the listed members, or of all.
Fill = Callable[[Program, Batch, Results, Array | None], None]


def blank_results(
    job: Job,
    programs: tuple[Program, ...],
    batch: Batch,
    given: Results | None = None,
    library: Any = np,
) -> Results:
    """Those that the first program does not write start as zeros."""
    written, results = programs[0].outputs, dict(given or {})
    for name, size in all_outputs(programs).items():
        # Pages of zeros cost nothing until they are touched, and then cost twice.
        seldom_used = name in job.unreported and name not in written
        if name not in results:
            results[name] = (library.zeros if seldom_used else library.empty)(
                (*batch.shape, size), batch.dtype
            )
        if not seldom_used and name not in written:
            results[name].fill(0)
    return results


def run_in_place(
    programs: tuple[Program, ...], batch: Batch, fill: Fill, results: Results
) -> Results:
    """Each program writes over the results of the members that it selects."""
    first, *later = programs
    fill(first, batch, results, None)
    idle = None
    for program in later:
        if program is idle or not (selected := program.selects(results, batch.numbers)).any():
            idle = program
            continue
        informed = batch.including({name: results[name] for name in program.reads})
        fill(program, informed, results, selected.ravel().nonzero()[0])
    return results
