"""Dask: one task for each chunk of the batch, which solves it as NumPy arrays."""

from dataclasses import replace
from functools import partial
from itertools import accumulate
from typing import Any

import dask.array
import numpy as np

from lpx._backends.numpy import host
from lpx._backends.portable.backend import Backend
from lpx._core.libraries import library_of, namespace_of, to_numpy, unbroadcast
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results, own_axes, reported_outputs


def solve_chunk(
    plan: Plan,
    names: tuple[str, ...],
    numbers: dict[str, float],
    options: EngineOptions,
    outputs: dict[str, int],
    *blocks: Array,
) -> Array:
    """All the results, side by side."""
    arrays = {name: np.asarray(block) for name, block in zip(names, blocks, strict=True)}
    shape = Batch.of(arrays, numbers).shape
    compact = {name: unbroadcast(array, own_axes(name)) for name, array in arrays.items()}
    results = host.run_plan(plan, replace(Batch.of(compact, numbers), shape=shape), options)
    return np.concatenate([results[name] for name in outputs], axis=-1)


class DaskBackend(Backend):
    def adopt(self, array: Array, device: Any = None) -> Array:
        if library_of(array) == self.name:
            return array
        return dask.array.from_array(to_numpy(array), chunks=-1)

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        for name, array in batch.arrays.items():
            if (chunks := library_of(array._meta)) != "numpy":
                raise TypeError(
                    f"{name} is a Dask array of {chunks} chunks, and lpx solves NumPy chunks only. "
                    "Call lpx.solve inside your own dask.array.map_blocks instead."
                )
        rank, operands = len(batch.shape), []
        axes = [f"batch {axis}" for axis in range(rank)]
        for name, array in batch.with_full_rank().arrays.items():
            own = range(rank, array.ndim)
            whole = array.rechunk(dict.fromkeys(own, -1))
            operands += [whole, (*axes, *(f"{name} {axis}" for axis in own))]
        outputs = batch.sized(reported_outputs(plan, batch))
        # Dask runs one task on each core, so a task takes one thread.
        options = EngineOptions(options.engine, options.threads or 1)
        packed = dask.array.blockwise(
            partial(solve_chunk, plan, tuple(batch.arrays), batch.numbers, options, outputs),
            (*axes, "results"),
            *operands,
            new_axes={"results": sum(outputs.values())},
            concatenate=True,
            token="lpx-solve",
            meta=np.empty((0,) * (rank + 1), batch.dtype),
        )
        ends = accumulate(outputs.values())
        return {
            name: packed[..., end - size : end]
            for (name, size), end in zip(outputs.items(), ends, strict=True)
        }


def load() -> Backend:
    return DaskBackend("dask", namespace_of(dask.array.zeros(1)))
