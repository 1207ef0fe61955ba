"""A library whose arrays reach the processor's kernel by way of NumPy."""

from dataclasses import replace

from lpx._backends.numpy import host
from lpx._backends.portable.backend import Backend
from lpx._core.libraries import to_numpy
from lpx._core.program import Batch, EngineOptions, Plan, Results


class BridgedBackend(Backend):
    def uses_kernels(self, batch: Batch, options: EngineOptions) -> bool:
        near = options.engine == "fused" or self.is_on_host(batch)
        return near and host.uses_kernels(batch, options)

    def run_as_given(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        if not self.uses_kernels(batch, options):
            return super().run_as_given(plan, batch, options)
        arrays = {name: to_numpy(array) for name, array in batch.arrays.items()}
        results = host.run_as_given(
            plan, replace(batch, dtype=arrays["A"].dtype, arrays=arrays), options
        )
        device = self.device(batch.arrays["A"])
        return {name: self.adopt(values, device) for name, values in results.items()}
