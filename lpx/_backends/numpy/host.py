"""Run programs on NumPy arrays, by the fused engine or in chunks by NumPy itself."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import Any

import numpy as np

from lpx._backends.numpy import engine_choice
from lpx._backends.numpy.ops import NumpyOps, chunk_size
from lpx._backends.numpy.sparsity import common_pattern, factor_size, patterns_for, stored_for
from lpx._backends.portable.ops import quiet_arithmetic
from lpx._backends.portable.precision import in_two_precisions
from lpx._backends.portable.stages import later_stages, run_in_place
from lpx._core import report
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Program, Results
from lpx._fused.language import has_source
from lpx._fused.run.threads import usable_cores
from lpx._fused.trace.pattern import Pattern

_MOST_PACKED_ENTRIES, _MOST_PACKED_STEPS = 20_000, 20_000
_GENERAL_KERNEL = "a general kernel"


def uses_kernels(batch: Batch, options: EngineOptions) -> bool:
    if options.engine == "fused":
        engine_choice.require_compiler()
    return bool(options.engine != "array" and batch.count and not engine_choice.obstacle())


def may_use_lu(batch: Batch, options: EngineOptions) -> bool:
    return uses_kernels(batch, options) and has_source()


def for_kernels(batch: Batch, options: EngineOptions) -> Batch:
    """With what a plan may know of the sparse factors."""
    return replace(batch, may_use_lu=may_use_lu(batch, options), factor_size=factor_size)


def run_plan(plan: Plan, batch: Batch, options: EngineOptions) -> Results:
    batch = for_kernels(batch, options)
    return in_two_precisions(run_as_given, NumpyOps(batch.dtype), plan, batch, options)


def run_as_given(plan: Plan, batch: Batch, options: EngineOptions) -> Results:
    batch = for_kernels(batch, options)
    batch = plan.set_up(batch, partial(run_as_given, options=replace(options, advance=None)))
    programs = plan.programs(batch)
    if not uses_kernels(batch, options):
        return run_in_place(plan, programs, batch.densified(), _fill_by_numpy, options)
    fill = partial(_fill_by_kernel, patterns_for(programs, batch))
    return run_in_place(plan, programs, batch, fill, options)


def keep(program: Program, batch: Batch) -> Any:
    """A `KeptLaunch` of a program with a sparse LU."""
    from lpx._fused.run.kept import KeptLaunch

    pattern = common_pattern(batch)
    signature = engine_choice.general_kernel(program, batch, pattern)
    return KeptLaunch(signature, stored_for(pattern, batch), pattern)


def keep_single(
    programs: tuple[Program, ...],
    names: tuple[str, ...],
    numbers: dict[str, float],
    capacity: tuple[int, int],
    is_tall: bool,
) -> Any:
    """A `ResizableLaunch` of the first of these general programs, in float64."""
    from lpx._fused.run.resizable import ResizableLaunch

    packing = _single().packing_for(programs, names, tuple(numbers), np.dtype(float), is_tall)
    launch = ResizableLaunch(packing, capacity)
    for name, value in numbers.items():
        launch.inputs[name][0] = value
    return launch


def suits_single(entries: int, engine: str, max_iter: int | None) -> bool:
    """Such a solve is over before Ctrl-C would be missed."""
    brief = 0 < entries <= _MOST_PACKED_ENTRIES and (max_iter or 0) <= _MOST_PACKED_STEPS
    return brief and engine != "array" and not engine_choice.obstacle()


def run_single(
    programs: tuple[Program, ...],
    A: Array,
    vectors: Results,
    numbers: dict[str, float],
    is_final: Callable[[Results], bool] = lambda _: False,
) -> Results:
    """General programs on one problem. A vector may be a float.

    Asking each later program whether it selects the problem is slow, and `is_final` may spare that.
    """
    m, n = shape = A.shape
    packing = _single().packing_for(programs, ("A", *vectors), tuple(numbers), A.dtype, m > n)
    run, results = packing.filled(shape, (A.ravel(), *vectors.values(), *numbers.values()))
    scalars: dict[str, float] = {}
    later = (program for program, _ in later_stages(programs, scalars, numbers, bool))
    for program in chain(programs[:1], later):
        watch = report.stopwatch()
        run(program)
        if watch:
            watch.ran(program, _GENERAL_KERNEL, results, 1)
        if is_final(results):
            break
        scalars |= {name: values.item(0) for name, values in results.items()}
    return results


def run_each_single(
    programs: tuple[Program, ...], problems: list[tuple[Array, Results]], numbers: dict[str, float]
) -> list[Results]:
    """The same for several, which are of one float type, and all tall or none."""
    A, vectors = problems[0]
    layout = ("A", *vectors), tuple(numbers), A.dtype, A.shape[0] > A.shape[1]
    inputs = ((A.ravel(), *vectors.values(), *numbers.values()) for A, vectors in problems)
    shapes, watch = [A.shape for A, _ in problems], report.stopwatch()
    each, firsts = _single().packing_for(programs, *layout).run_first(shapes, inputs)
    if watch:
        watch.ran(programs[0], _GENERAL_KERNEL, firsts, len(problems))
    unfinished = np.zeros(len(problems), bool)
    for _, selected in later_stages(programs, firsts, numbers, np.any):
        unfinished |= selected
    for k in np.flatnonzero(unfinished):
        each[k] = run_single(programs, *problems[k], numbers)
    return each


@cache
def _single() -> Any:
    """Imported late, since it loads LLVM."""
    return importlib.import_module("lpx._fused.run.single")


def _fill_by_kernel(
    patterns: Callable[[Program], Pattern | None],
    options: EngineOptions,
    program: Program,
    batch: Batch,
    results: Results,
    members: Array | None,
) -> str:
    from lpx._fused.run import cpu

    pattern = patterns(program)
    if members is not None and not engine_choice.has_room(program, batch, pattern):
        return "no engine, as its factor would be too large"
    if options.engine == "auto" and engine_choice.suits_blas(program, batch, pattern):
        return _fill_by_numpy(options, program, batch, results, members)
    count = batch.count if members is None else len(members)
    eager = options.engine == "fused" and not program.reads
    signature = engine_choice.best_kernel(program, batch, pattern, count, eager)
    threads = options.threads or (usable_cores() if count > 1 else 1)
    advance = options.advance if members is None else None
    stored = stored_for(pattern, batch)
    cpu.run(signature, stored, pattern, results, members, threads, advance, options.unfilled)
    return signature.title


def _fill_by_numpy(
    options: EngineOptions, program: Program, batch: Batch, results: Results, members: Array | None
) -> str:
    xp, size, batch = NumpyOps(batch.dtype), chunk_size(batch), batch.densified()
    count = batch.count if members is None else len(members)
    for start in range(0, count, size):
        stop = min(count, start + size)
        chunk = np.arange(start, stop) if members is None else members[start:stop]
        with quiet_arithmetic():
            for name, values in xp.run(program, batch, chunk).items():
                if name in results:
                    results[name].reshape(batch.count, -1)[chunk] = values
        if options.advance and members is None:
            options.advance(len(chunk))
    return "numpy's arrays"
