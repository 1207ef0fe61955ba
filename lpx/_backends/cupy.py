"""CuPy. Only calls that are truly batched are used, and none that reads back a value."""

from typing import Any

import array_api_compat.cupy as namespace
import cupy
import cupyx

from lpx._backends.cuda.backend import CudaBackend
from lpx._backends.cuda.stages import too_large
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.cholesky import CholeskyOps
from lpx._backends.portable.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._backends.portable.ops import members_that_fit
from lpx._core.libraries import library_of, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results
from lpx._fused.run.launch import View

_NO_KERNEL_FOR_ROCM = 'engine="fused" needs an NVIDIA GPU, and this CuPy is for ROCm: use "auto"'


class CupyOps(CholeskyOps, EagerOps):
    steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU

    def product(self, matrix: Array, vector: Array) -> Array:
        # CuPy's product would first copy a transposed batch.
        if len(matrix) > 1 and not matrix.flags.c_contiguous:
            return (vector[:, None, :] @ matrix.mT)[:, 0]
        return super().product(matrix, vector)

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


class CupyBackend(CudaBackend):
    def adopt(self, array: Array, device: Any = None) -> Array:
        if library_of(array) == self.name:
            return array
        with device or cupy.cuda.Device():
            return cupy.asarray(to_numpy(array))

    def ops(self, batch: Batch) -> EagerOps:
        return CupyOps(namespace, batch.dtype, batch.arrays["A"].device)

    def chunk_size(self, batch: Batch) -> int:
        return members_that_fit(batch, self.free_bytes(None))

    def free_bytes(self, device: Any) -> int:
        return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())

    def workspace(self, size: int, device: Any) -> Array:
        return cupy.empty(size, cupy.uint8)

    def view(self, array: Array) -> View:
        return View(array.data.ptr, array.shape, array.strides)

    def stream(self, device: Any) -> int:
        return int(cupy.cuda.get_current_stream().ptr)

    def run_as_given(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        with batch.arrays["A"].device:
            is_nvidias = not cupy.cuda.runtime.is_hip
            if is_nvidias and (results := self.by_kernel(plan, batch, options)):
                return results
            if options.engine == "fused" and batch.count:
                raise too_large(batch) if is_nvidias else ValueError(_NO_KERNEL_FOR_ROCM)
            return super().run_as_given(plan, batch, options)


def _require_libraries() -> None:
    """Counting devices proves neither that NVRTC loads, nor cuBLAS, nor cuSOLVER."""
    try:
        xp, square = CupyOps(namespace, cupy.float32, cupy.cuda.Device()), cupy.eye(2)[None]
        xp.solve_cholesky(xp.cholesky(square @ square + 1.0), square)
    except (ImportError, OSError, RuntimeError) as error:
        raise RuntimeError(
            f"CuPy cannot load its CUDA libraries ({error}). Install them with "
            "pip install 'cupy-cuda13x[ctk]', or cupy-cuda12x to match your driver."
        ) from error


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
    _require_libraries()
    return CupyBackend("cupy", namespace)
