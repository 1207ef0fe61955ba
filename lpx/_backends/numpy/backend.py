"""NumPy."""

from typing import Any

import numpy as np

from lpx._backends.numpy import host
from lpx._backends.portable.backend import Backend
from lpx._core.libraries import to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results


class NumpyBackend(Backend):
    takes_coo = True

    def adopt(self, array: Array, device: Any = None) -> Array:
        return to_numpy(array)

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        array = array if type(array) is np.ndarray else to_numpy(array)
        return array if like is None else array.astype(like.dtype, copy=False)

    def device(self, array: Array) -> Any:
        return "cpu"

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        return host.run_plan(plan, batch, options)


def load() -> Backend:
    return NumpyBackend("numpy", np)
