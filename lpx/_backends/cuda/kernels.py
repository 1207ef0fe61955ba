"""Which stages of a plan the kernel takes on a GPU, and what each launch is."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lpx._backends.numpy import engine_choice
from lpx._core.program import Batch, EngineOptions, Plan, Program, Results
from lpx._fused.lower.launch import RANK
from lpx._fused.run.signature import Signature, in_lanes

# Solves a batch of NumPy's arrays on one device, and gives NumPy's back.
Trial = Callable[[Plan, Batch, EngineOptions], Results]
_passed: dict[Hashable, bool] = {}


class Launch(NamedTuple):
    ptx: bytes
    blocks: int
    threads: int
    words: list[Any]


def _signature(program: Program, batch: Batch) -> Signature:
    from lpx._fused.run.cuda import TILE

    # Only shapes matter, and those of the earlier results are the batch's.
    earlier = {name: np.broadcast_to(0, (*batch.shape, 1)) for name in program.reads}
    return in_lanes(program, batch.including(earlier), False, 1, TILE)


def fits(program: Program, batch: Batch) -> bool:
    """`batch` has NumPy's float type, here and below."""
    from lpx._fused.run import cuda

    (m, n), most = batch.matrix_shape, cuda.MOST_WORKSPACE_BYTES
    return (
        m * n * batch.dtype.itemsize <= most
        and cuda.workspace_bytes(_signature(program, batch)) <= most
    )


def too_large(batch: Batch) -> ValueError:
    m, n = batch.matrix_shape
    return ValueError(
        f'engine="fused" on a GPU suits small problems, and {m} rows by {n} columns do not fit in '
        'one thread. Use engine="auto" or "array".'
    )


def launch_for(program: Program, batch: Batch, results: Results, is_first: bool) -> Launch:
    """All the arrays are `View`s."""
    from lpx._fused.run import cuda

    informed = batch.including({name: results[name] for name in program.reads})
    words = cuda.parameter(program, informed, results, guarded=not is_first)
    ptx = cuda.ptx(_signature(program, batch), words[RANK], len(batch.numbers))
    return Launch(ptx, -(-batch.count // cuda.THREADS_PER_BLOCK), cuda.THREADS_PER_BLOCK, words)


def takes_kernel(
    first: Program, batch: Batch, options: EngineOptions, trials: dict[Hashable, Trial]
) -> bool:
    """`trials` has an entry for each device that the work may run on."""
    if options.engine == "fused":
        engine_choice.require_compiler()
    if options.engine == "array" or not batch.count or engine_choice.obstacle():
        return False
    if not fits(first, batch):
        return False
    return options.engine == "fused" or all(
        _is_trusted(device, trial, batch, options) for device, trial in trials.items()
    )


def _is_trusted(device: Hashable, trial: Trial, batch: Batch, options: EngineOptions) -> bool:
    if (key := (device, batch.dtype)) not in _passed:
        fault = _fault(trial, batch, options)
        _passed[key] = not fault
        if fault:
            warnings.warn(
                f"lpx's GPU kernel failed its self-test on {device} ({fault}), so the slower array "
                "engine is used. `lpx check` gives more detail.",
                stacklevel=2,
            )
    return _passed[key]


def _fault(trial: Trial, batch: Batch, options: EngineOptions) -> str:
    if options.known_answers is None:
        return "it has no known answers"
    plan, probe, expected = options.known_answers(batch.dtype)
    try:
        found = trial(plan, probe, replace(options, engine="fused", advance=None))
    except Exception as error:
        # Each library has errors of its own for a device that fails.
        return f"{type(error).__name__}: {error}"
    wrong = [k for k, v in expected.items() if not np.allclose(found[k][:, 0], v, 1e-3, 1e-3)]
    return f"wrong {' and '.join(wrong)}" if wrong else ""
