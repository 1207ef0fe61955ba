"""CuPy. Only calls that are truly batched are used, and none that reads back a value."""

from dataclasses import replace
from typing import Any

import array_api_compat.cupy as namespace
import cupy
import cupyx

from lpx._backends.numpy import engine_choice
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.cholesky import CholeskyOps
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._backends.portable.ops import working_floats
from lpx._backends.portable.stages import run_whole
from lpx._core.libraries import library_of, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results, all_outputs

# Batched routines of other libraries have failed past this many members.
_MOST_MEMBERS = 65_535
_SHARE_OF_FREE_MEMORY = 0.5


class CupyOps(CholeskyOps, EagerOps):
    steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU

    def cholesky(self, matrix: Array) -> Array:
        with cupyx.errstate(linalg="ignore"):
            lower = cupy.linalg.cholesky(matrix)
        # A failure promises no NaN, so check that each row's norm gives back the diagonal.
        expected = self.diagonal(matrix)
        error = self.abs(cupy.sum(lower * lower, axis=-1) - expected)
        return self.where(self.every(error <= self.eps**0.5 * expected)[..., None], lower, 0.0)

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        # Imported here, since it needs cuBLAS.
        from cupyx.scipy.linalg import solve_triangular

        half = solve_triangular(lower, rhs, lower=True, check_finite=False)
        return solve_triangular(lower, half, trans="T", lower=True, check_finite=False)


class CupyBackend(Backend):
    def adopt(self, array: Array, device: Any = None) -> Array:
        if library_of(array) == self.name:
            return array
        with device or cupy.cuda.Device():
            return cupy.asarray(to_numpy(array))

    def ops(self, batch: Batch) -> EagerOps:
        return CupyOps(namespace, batch.dtype, batch.arrays["A"].device)

    def chunk_size(self, batch: Batch) -> int:
        free = cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        fitting = _SHARE_OF_FREE_MEMORY * free / (working_floats(batch) * batch.dtype.itemsize)
        return max(1, min(_MOST_MEMBERS, int(fitting)))

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        with batch.arrays["A"].device:
            if options.engine != "fused":
                return super().run(plan, batch, options)
            engine_choice.require_compiler()
            from lpx._backends.cupy.kernel import fill

            programs = plan.programs(batch := replace(batch, on_cpu=False))
            sizes = batch.sized(all_outputs(programs)).items()
            results = {k: cupy.zeros((*batch.shape, size), batch.dtype) for k, size in sizes}
            return run_whole(programs, batch, fill, options, results)


def load() -> Backend:
    try:
        devices = cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        devices, reason = 0, f" ({error})"
    else:
        reason = ""
    if not devices:
        raise RuntimeError(
            f"CuPy is installed but finds no CUDA device{reason}. Install an NVIDIA driver on a "
            'machine with a GPU, or use backend="numpy".'
        )
    return CupyBackend("cupy", namespace)
