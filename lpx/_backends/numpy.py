"""NumPy."""

from typing import Any

import numpy as np

from lpx._backends import host
from lpx._backends.base import Backend
from lpx._libraries import to_numpy
from lpx._primitives import Array
from lpx._program import Batch, Execution, Job, Results


class NumpyBackend(Backend):
    def adopt(self, array: Array, device: Any = None) -> Array:
        return to_numpy(array)

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        array = array if type(array) is np.ndarray else to_numpy(array)
        return array if like is None else array.astype(like.dtype, copy=False)

    def device(self, array: Array) -> Any:
        return "cpu"

    def run(self, job: Job, batch: Batch, execution: Execution) -> Results:
        return host.run_job(job, batch, execution)


def load() -> Backend:
    return NumpyBackend("numpy", np)
