"""What every entry point does: check the settings, build the batch, and run a plan on it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from lpx._api.batching import to_batch
from lpx._api.blocks import in_blocks
from lpx._api.known_answers import known_answers
from lpx._api.progress import progress_bar
from lpx._backends.registry import choose_backend
from lpx._core.libraries import is_traced, namespace_of
from lpx._core.program import EngineOptions, Plan, Results, broadcast_shapes
from lpx._data.advice import Tried
from lpx._data.inputs import as_numeric, leading_array
from lpx._data.problem import Problem, arrays_in
from lpx._pipeline.structure import REFERENCE_PREFIX

ENGINES = ("auto", "array", "fused")


def whole_number(name: str, value: Any, least: int) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(
            f"{name} must be a whole number of at least {least}, or None, not {value!r}"
        )
    return int(value)


def per_member(argument: str, value: Any, problem: Problem, size: int | None) -> Any:
    """An argument with the problem's batch axes and then this size, or no further axis."""
    array = as_numeric(argument, value)
    shape = tuple(array.shape)
    if size is not None and shape[-1:] != (size,):
        raise ValueError(f"{argument} has shape {shape}, but this problem needs (..., {size})")
    try:
        broadcast_shapes([problem.batch_shape, shape if size is None else shape[:-1]])
    except ValueError:
        raise ValueError(
            f"{argument} has shape {shape}, which does not broadcast with the problem's "
            f"batch axes {problem.batch_shape}"
        ) from None
    return array


@dataclass(frozen=True)
class Settings:
    backend: Any = None
    engine: str = "auto"
    tol: float | None = None
    max_iter: int | None = None
    threads: int | None = None
    progress: bool = False
    atol: float = 0.0

    def __post_init__(self) -> None:
        if self.engine not in ENGINES:
            raise ValueError(f"unknown engine {self.engine!r}: use one of {ENGINES}")
        if any(map(is_traced, (self.tol, self.atol, self.max_iter))):
            raise TypeError(
                "tol, atol and max_iter cannot be traced: make them static arguments of jit"
            )
        whole_number("threads", self.threads, least=1)
        whole_number("max_iter", self.max_iter, least=0)
        if self.tol is not None and not (isinstance(self.tol, Real) and 0 < self.tol < 1):
            raise ValueError(f"tol must be a number between 0 and 1, or None, not {self.tol!r}")
        if not (isinstance(self.atol, Real) and 0 <= self.atol < math.inf):
            raise ValueError(f"atol must be a finite number of at least 0, not {self.atol!r}")

    def tried(self, named_method: bool = False, smoothed: bool = False) -> Tried:
        tight = self.tol is not None and self.tol < 1e-8
        return Tried(named_method, smoothed, bool(tight), self.max_iter is not None)

    def numbers(self, is_double: bool) -> dict[str, float]:
        steps = math.inf if self.max_iter is None else float(self.max_iter)
        tol = float(self.tol or (1e-8 if is_double else 1e-4))
        return {"tol": tol, "atol": float(self.atol), "max_iter": steps}

    def run(
        self,
        plan: Plan,
        problem: Problem,
        extras: Mapping[str, Any],
        unfilled: tuple[str, ...] = (),
    ) -> Results:
        leader = leading_array(arrays_in(problem))
        given = {k: v for k, v in extras.items() if not k.startswith(REFERENCE_PREFIX)}
        library = choose_backend(self.backend, leading_array(given) if leader is None else leader)
        threads = self.threads and int(self.threads)
        unfilled = unfilled if library.name == "numpy" else ()

        with progress_bar(self.progress, self.progress and _count(problem, extras)) as advance:

            def run_block(block: Problem, extras: Mapping[str, Any]) -> Results:
                batch = to_batch(block, library, extras)
                bits = namespace_of(batch.arrays["c"]).finfo(batch.dtype).bits
                batch.numbers.update(self.numbers(is_double=bits == 64))
                options = EngineOptions(self.engine, threads, advance, known_answers, unfilled)
                return library.run(plan, batch, options)

            return in_blocks(run_block, problem, extras)


def _count(problem: Problem, extras: Mapping[str, Any]) -> int:
    leading = [tuple(v.shape if name == "mu" else v.shape[:-1]) for name, v in extras.items()]
    return math.prod(broadcast_shapes([problem.batch_shape, *leading]))
