"""PyTorch."""

import math

import array_api_compat.torch as namespace
import torch

from lpx._backends.base import Backend
from lpx._backends.cholesky import CholeskyOps
from lpx._backends.eager import STEPS_BETWEEN_LOOKS_ON_A_GPU, EagerOps
from lpx._primitives import Array
from lpx._program import Batch, Execution, Job, Results


class TorchOps(CholeskyOps, EagerOps):
    def cholesky(self, matrix: Array) -> Array:
        lower, failure = torch.linalg.cholesky_ex(matrix)
        return torch.where(failure[:, None, None] == 0, lower, math.nan)

    def solve_cholesky(self, lower: Array, rhs: Array) -> Array:
        half = torch.linalg.solve_triangular(lower, rhs, upper=False)
        return torch.linalg.solve_triangular(lower.mT, half, upper=True)


class TorchBackend(Backend):
    def is_on_host(self, batch: Batch) -> bool:
        return bool(batch.arrays["A"].device.type == "cpu")

    def ops(self, batch: Batch) -> EagerOps:
        xp = TorchOps(namespace, batch.dtype, batch.arrays["A"].device)
        if not self.is_on_host(batch):
            xp.steps_between_looks = STEPS_BETWEEN_LOOKS_ON_A_GPU
        return xp

    def run(self, job: Job, batch: Batch, execution: Execution) -> Results:
        detached = {name: array.detach() for name, array in batch.arrays.items()}
        return super().run(job, batch.including(detached), execution)


def load() -> Backend:
    return TorchBackend("torch", namespace)
