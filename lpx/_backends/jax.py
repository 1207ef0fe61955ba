"""JAX."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp

from lpx._backends.base import Backend
from lpx._backends.jax_ops import run_program
from lpx._libraries import is_traced, library_of, to_numpy
from lpx._primitives import Array
from lpx._program import Batch, Execution, Program, Results

_LOST_PRECISION = (
    "JAX solves this float64 problem in float32. For float64, first call "
    'jax.config.update("jax_enable_x64", True).'
)


class JaxBackend(Backend):
    def adopt(self, array: Array, device: Any = None) -> Array:
        return (
            array if library_of(array) == self.name else jnp.asarray(to_numpy(array), device=device)
        )

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        if like is None:
            adopted = self.adopt(array)
            if adopted.dtype.itemsize < array.dtype.itemsize:
                warnings.warn(_LOST_PRECISION, stacklevel=4)
            return adopted
        # NumPy's arrays stay as they are, so that their values can be read inside a trace.
        return (array if library_of(array) == self.name else to_numpy(array)).astype(like.dtype)

    def device(self, array: Array) -> Any:
        return None

    def is_on_host(self, batch: Batch) -> bool:
        return not any(map(is_traced, batch.arrays.values())) and jax.default_backend() == "cpu"

    def run_arrays(
        self, programs: tuple[Program, ...], batch: Batch, execution: Execution
    ) -> Results:
        numbers = {name: jnp.asarray(value, batch.dtype) for name, value in batch.numbers.items()}
        results: Results = {}
        if not batch.count:
            dtypes = {name: out.dtype or batch.dtype for name, out in programs[0].outputs.items()}
            return {
                k: jnp.zeros((*batch.shape, out.size), dtypes[k])
                for k, out in programs[0].outputs.items()
            }
        for program in programs:
            if (
                results
                and not is_traced(results["status"])
                and not program.selects(results, numbers).any()
            ):
                continue
            results = run_program(
                program, jax.default_backend() == "cpu", batch.shape, batch.arrays, numbers, results
            )
        return results


def load() -> Backend:
    return JaxBackend("jax", jnp)
