"""A library that computes as it is called, and whose arrays the kernel reads where they lie."""

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from lpx._backends.cuda import driver, self_test, stages
from lpx._backends.cuda.stages import Stage
from lpx._backends.numpy.sparsity import listed_if_sparse
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.precision import Undoubted
from lpx._core import report
from lpx._core.libraries import to_numpy
from lpx._core.primitives import Array, Mask
from lpx._core.program import Batch, EngineOptions, Plan, Results, Widening, all_outputs
from lpx._fused.lower.launch import WARP
from lpx._fused.run.launch import View


class CudaBackend(Backend):
    keeps_originals = True

    @abstractmethod
    def view(self, array: Array) -> View: ...

    @abstractmethod
    def stream(self, device: Any) -> int:
        """The caller's current one."""

    @abstractmethod
    def free_bytes(self, device: Any) -> int:
        """With those that the library holds in reserve."""

    @abstractmethod
    def workspace(self, size: int, device: Any) -> Array:
        """Bytes from the library's allocator. Raises MemoryError if it has no room."""

    def by_kernel(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results | None:
        """None if the batch is for the array engine."""
        device, dtype = self.device(batch.arrays["A"]), np.dtype(f"f{batch.dtype.itemsize}")
        trial = partial(self._trial, device)
        if not stages.fits(batch, options):
            return None
        if not self_test.passes(f"{self.name} {device}", trial, dtype, options):
            return None
        A = batch.originals.get("A")
        if A is not None and (listed := listed_if_sparse(A)):
            batch = batch.including({"A": listed.astype(dtype)})
        try:
            return self._run(device, plan, batch.for_gpu_kernel(), options.engine == "auto") or None
        except (driver.DriverError, MemoryError) as error:
            if options.engine == "fused":
                raise
            self_test.warn_of(f"could not run on {device} ({error})")
            return None

    def _trial(self, device: Any, plan: Plan, probe: Batch, options: EngineOptions) -> Results:
        arrays = {name: self.adopt(array, device) for name, array in probe.arrays.items()}
        found = self._run(device, plan, Batch.of(arrays, probe.numbers).for_gpu_kernel())
        return {name: to_numpy(values) for name, values in found.items()}

    def _run(self, device: Any, plan: Plan, batch: Batch, must_pay: bool = False) -> Results:
        """Nothing if the kernel must pay, and would not."""
        batch, xp = plan.set_up(batch, partial(self._run, device)), self.namespace
        programs, described = plan.programs(batch), stages.with_views_for(batch, self.view)
        planned = [Stage.of(program, described) for program in programs]
        if must_pay and not planned[0].pays:
            return {}
        sizes = batch.sized(all_outputs(programs))

        def launch(stage: Stage, results: Results | None) -> Results:
            watch, zeros = report.stopwatch(), partial(xp.zeros, dtype=batch.dtype, device=device)
            taken = (
                stage.program.selects(results, batch.numbers) if watch and results else batch.count
            )
            results = results or {k: zeros((*batch.shape, size)) for k, size in sizes.items()}
            self._launch(device, stage, {k: self.view(v) for k, v in results.items()})
            if watch and (isinstance(taken, int) or xp.any(taken)):
                watch.ran(stage.program, stage.signature.title, results, taken)
            return results

        def have_any(masks: list[Mask]) -> list[bool]:
            return list(to_numpy(xp.stack([xp.any(mask) for mask in masks])).tolist())

        is_doubted = None
        if batch.dtype.itemsize == 4 and isinstance(plan, Widening):
            is_doubted = partial(plan.needs_double, numbers=batch.numbers)
        results, any_doubted = stages.run_those_needed(planned, launch, have_any, is_doubted)
        return results if any_doubted else Undoubted(results)

    def _launch(self, device: Any, stage: Stage, results: Results) -> None:
        """The allocator reuses memory in the stream's order, so nothing need outlive this."""
        copies = []

        def copied(array: Array) -> View:
            # PyTorch has next to no support for unsigned integers.
            copies.append(self.adopt(array.view("i4") if array.dtype == "u4" else array, device))
            return self.view(copies[-1])

        inputs, kernel = stage.with_inputs(results, copied), driver.loaded(stage.kernel.ptx)
        room, workspace = stage.room(self.free_bytes(device) // 2), None
        while workspace is None:
            try:
                workspace = self.workspace(room.total, device)
            except MemoryError:
                if room.threads == WARP:
                    raise
                room = room.within(room.total - 1)
        for launch in stage.launches(inputs, results, self.view(workspace).address, room):
            driver.launch(kernel, launch.blocks, launch.threads, self.stream(device), launch.words)
