"""A backend, and the eager driver that serves any Array API namespace."""

from dataclasses import replace
from functools import partial
from typing import Any

import array_api_compat as compat

from lpx._backends.portable.eager import EagerOps
from lpx._backends.portable.ops import quiet_arithmetic, working_floats
from lpx._backends.portable.precision import in_two_precisions
from lpx._backends.portable.stages import later_stages
from lpx._core import report
from lpx._core.coo import CooMatrix
from lpx._core.libraries import library_of, to_numpy
from lpx._core.primitives import Array, Mask
from lpx._core.program import Batch, EngineOptions, Plan, Program, Results, all_outputs

_FLOATS_PER_CHUNK = 8_000_000


class Backend:
    # Whether its batches may hold `CooMatrix`.
    takes_coo = False
    # Whether they hold the `originals` of what came from NumPy.
    keeps_originals = False

    def __init__(self, name: str, namespace: Any) -> None:
        self.name = name
        self.namespace = namespace

    def adopt(self, array: Array, device: Any = None) -> Array:
        """An array of any library, in this one."""
        if library_of(array) == self.name:
            return array
        values = to_numpy(array)
        shareable = values.flags.writeable and values.flags.c_contiguous
        return self.namespace.asarray(values if shareable else values.copy(), device=device)

    def prepare(self, array: Array, like: Array | None = None) -> Array:
        """`adopt`, with the float type and device of `like`."""
        if like is None:
            return self.adopt(array)
        return self.namespace.astype(self.adopt(array, self.device(like)), like.dtype, copy=False)

    def prepare_coo(self, matrix: CooMatrix) -> CooMatrix:
        return matrix

    def device(self, array: Array) -> Any:
        return compat.device(array)

    def is_on_host(self, batch: Batch) -> bool:
        """Whether the processor's kernel can read the batch where it lies."""
        return False

    def uses_kernels(self, batch: Batch, options: EngineOptions) -> bool:
        return False

    def ops(self, batch: Batch) -> EagerOps:
        return EagerOps(self.namespace, batch.dtype, self.device(batch.arrays["A"]))

    def chunk_size(self, batch: Batch) -> int:
        return max(1, _FLOATS_PER_CHUNK // working_floats(batch))

    def run(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        """Each result has the batch's axes, and then one of its own."""
        batch = replace(
            batch, may_use_lu=self.is_on_host(batch) and self.uses_kernels(batch, options)
        )
        return in_two_precisions(self.run_as_given, self.ops(batch), plan, batch, options)

    def run_as_given(self, plan: Plan, batch: Batch, options: EngineOptions) -> Results:
        """In the batch's own float type."""
        run = partial(Backend.run_as_given, self, options=replace(options, advance=None))
        batch = plan.set_up(replace(batch, on_cpu=self.is_on_host(batch)), run)
        programs = plan.programs(batch)
        xp = self.ops(batch)
        everyone = self.namespace.arange(batch.count, device=xp.device)
        watch = report.stopwatch()
        results = self._in_chunks(xp, programs[0], batch, everyone, options)
        if watch:
            watch.ran(programs[0], f"{self.name}'s arrays", results, batch.count)
        for name, size in batch.sized(all_outputs(programs)).items():
            if name not in results:
                results[name] = xp.zeros(batch.count, size)
        for program, selected in later_stages(programs, results, batch.numbers, xp.count_true):
            results |= self.redone(xp, program, batch, results, selected)
        return self.in_batch_shape(results, batch)

    def in_batch_shape(self, results: Results, batch: Batch) -> Results:
        reshape = self.namespace.reshape
        return {k: reshape(v, (*batch.shape, v.shape[-1])) for k, v in results.items()}

    def redone(
        self, xp: EagerOps, program: Program, batch: Batch, results: Results, selected: Mask
    ) -> Results:
        """The program's outputs, with the selected members' replaced. Each has one batch axis."""
        watch, chosen, others = report.stopwatch(), xp.indices(selected), xp.indices(~selected)
        informed = batch.including(
            self.in_batch_shape({k: results[k] for k in program.reads}, batch)
        )
        redone = self._in_chunks(xp, program, informed, chosen, EngineOptions())
        kept = {name: self.namespace.take(results[name], others, axis=0) for name in redone}
        outputs = xp.interleave(redone, chosen, kept, others)
        if watch:
            watch.ran(program, f"{self.name}'s arrays", outputs, selected)
        return outputs

    def _in_chunks(
        self, xp: EagerOps, program: Program, batch: Batch, members: Array, options: EngineOptions
    ) -> Results:
        pieces = {name: [xp.zeros(0, size)] for name, size in batch.sized(program.outputs).items()}
        count, size = members.shape[0], self.chunk_size(batch)
        for start in range(0, count, size):
            chunk = members[start : min(count, start + size)]
            with quiet_arithmetic():
                for name, values in xp.run(program, batch, chunk).items():
                    pieces[name].append(values)
            if options.advance:
                options.advance(chunk.shape[0])
        return {name: self.namespace.concat(pieces.pop(name)) for name in program.outputs}
