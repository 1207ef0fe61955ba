"""Under "auto", a GPU's kernel must get known answers right before it is chosen."""

import warnings
from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from lpx._core.program import Batch, EngineOptions, Plan, Results

# Solves a batch of NumPy's arrays on one device, and gives NumPy's back.
Trial = Callable[[Plan, Batch, EngineOptions], Results]
_passed: dict[Hashable, bool] = {}


def warn_of(fault: str) -> None:
    warnings.warn(
        f"lpx's GPU kernel {fault}, so the slower array engine is used. Try `lpx check`.",
        stacklevel=3,
    )


def passes(device: str, trial: Trial, dtype: Any, options: EngineOptions) -> bool:
    """A device that is only short of memory is tried again by the next call."""
    if options.engine == "fused" or options.known_answers is None:
        return options.engine == "fused"
    if (key := (device, dtype)) in _passed:
        return _passed[key]
    plan, probe, expected = options.known_answers(dtype)
    try:
        found = trial(plan, probe, replace(options, engine="fused", advance=None))
        wrong = [k for k, v in expected.items() if not np.allclose(found[k][:, 0], v, 1e-3, 1e-3)]
        fault = f"wrong {' and '.join(wrong)}" if wrong else ""
    except Exception as error:
        # Each library has errors of its own for a device that fails.
        fault = f"{type(error).__name__}: {error}"
    if "memory" not in fault.lower():
        _passed[key] = not fault
    if fault:
        warn_of(f"failed its self-test on {device} ({fault})")
    return not fault
