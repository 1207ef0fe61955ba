"""A library that computes as it is called, and whose arrays the kernel reads where they lie."""

from abc import abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lpx._backends.cuda import driver, kernels
from lpx._backends.portable.backend import Backend
from lpx._core import report
from lpx._core.libraries import to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results, all_outputs
from lpx._fused.run.launch import View


class CudaBackend(Backend):
    @abstractmethod
    def view(self, array: Array) -> View: ...

    @abstractmethod
    def stream(self, device: Any) -> int:
        """The caller's current one."""

    def by_kernel(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results | None:
        """None if the first stage is not for the kernel. Nothing waits for the device but a
        later stage that does not fit, which runs on the array engine.
        """
        device, xp = self.device(batch.arrays["A"]), self.ops(batch)
        run = partial(self.run_as_given, options=replace(options, advance=None))
        batch = plan.set_up(replace(batch, on_cpu=False), run)
        programs, views = plan.programs(batch), {k: self.view(a) for k, a in batch.arrays.items()}
        described = replace(batch, dtype=np.dtype(f"f{batch.dtype.itemsize}"), arrays=views)

        def trial(plan: Plan, probe: Batch, options: EngineOptions) -> Results:
            arrays = {name: self.adopt(array, device) for name, array in probe.arrays.items()}
            found = self.by_kernel(plan, Batch.of(arrays, probe.numbers), options) or {}
            return {name: to_numpy(values) for name, values in found.items()}

        if not kernels.takes_kernel(
            programs[0], described, options, {f"{self.name} {device}": trial}
        ):
            return None
        from lpx._fused.run.cuda import ENTRY

        fitting = [kernels.fits(program, described) for program in programs]
        sizes = batch.sized(all_outputs(programs))
        results = {name: xp.zeros(batch.count, size) for name, size in sizes.items()}
        for place, (program, fits) in enumerate(zip(programs, fitting, strict=True)):
            if fits:
                watch = report.stopwatch()
                taken = program.selects(results, batch.numbers) if watch and place else batch.count
                views = {k: self.view(v) for k, v in self.in_batch_shape(results, batch).items()}
                ptx, blocks, threads, words = kernels.launch_for(
                    program, described, views, not place
                )
                driver.launch(
                    driver.loaded(ptx, ENTRY), blocks, threads, self.stream(device), words
                )
                if watch and (not place or xp.count_true(taken)):
                    watch.ran(program, "a CUDA kernel", results, taken)
            elif xp.count_true(selected := program.selects(results, batch.numbers)):
                results |= self.redone(xp, program, batch, results, selected)
        return self.in_batch_shape(results, batch)
