"""A library whose arrays reach the processor's kernel by way of NumPy."""

from lpx._backends.numpy import host
from lpx._backends.portable.backend import Backend
from lpx._backends.portable.stages import run_in_place
from lpx._core.libraries import to_numpy
from lpx._core.program import Batch, EngineOptions, Plan, Results


class BridgedBackend(Backend):
    def is_on_host(self, batch: Batch) -> bool:
        """Whether the kernel can read the batch where it lies."""
        return False

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        if options.engine == "fused" or (options.engine == "auto" and self.is_on_host(batch)):
            arrays = {name: to_numpy(array) for name, array in batch.arrays.items()}
            on_host = Batch.of(arrays, batch.numbers)
            programs = plan.programs(on_host)
            if fill := host.kernel_fill(programs[0], on_host, options):
                device = self.device(batch.arrays["A"])
                results = run_in_place(plan, programs, on_host, fill)
                return {name: self.adopt(values, device) for name, values in results.items()}
        return super().run(plan, batch, options)
