"""A backend, and the eager driver that serves any Array API namespace."""

from typing import Any

import array_api_compat as compat

from lpx._backends import host
from lpx._backends.eager import EagerOps
from lpx._backends.portable import working_floats
from lpx._backends.stages import blank_results, run_in_place
from lpx._libraries import library_of, to_numpy
from lpx._primitives import Array
from lpx._program import Batch, Execution, Job, Program, Results, all_outputs

_FLOATS_PER_CHUNK = 8_000_000


class Backend:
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

    def device(self, array: Array) -> Any:
        return compat.device(array)

    def is_on_host(self, batch: Batch) -> bool:
        """Whether the fused CPU engine can read the batch where it lies."""
        return False

    def ops(self, batch: Batch) -> EagerOps:
        return EagerOps(self.namespace, batch.dtype, self.device(batch.arrays["A"]))

    def chunk_size(self, batch: Batch) -> int:
        return max(1, _FLOATS_PER_CHUNK // working_floats(batch))

    def run(self, job: Job, batch: Batch, execution: Execution) -> Results:
        """Each result has the batch's axes, and then one of its own."""
        if execution.engine == "fused" or (execution.engine == "auto" and self.is_on_host(batch)):
            arrays = {name: to_numpy(array) for name, array in batch.arrays.items()}
            on_host = Batch.of(arrays, batch.numbers)
            programs = job.programs(on_host)
            if fill := host.kernel_fill(programs[0], on_host, execution):
                device = self.device(batch.arrays["A"])
                results = run_in_place(
                    programs, on_host, fill, blank_results(job, programs, on_host)
                )
                return {name: self.adopt(values, device) for name, values in results.items()}
        return self.run_arrays(job.programs(batch), batch, execution)

    def run_arrays(
        self, programs: tuple[Program, ...], batch: Batch, execution: Execution
    ) -> Results:
        xp, reshape = self.ops(batch), self.namespace.reshape

        def in_batch_shape(values: Array) -> Array:
            return reshape(values, (*batch.shape, values.shape[-1]))

        first, *later = programs
        everyone = self.namespace.arange(batch.count, device=xp.device)
        results = self._in_chunks(xp, first, batch, everyone, execution)
        for name, size in all_outputs(programs).items():
            if name not in results:
                results[name] = xp.zeros(batch.count, size)
        for program in later:
            selected = program.selects(results, batch.numbers)
            if xp.count_true(selected):
                chosen, others = xp.indices(selected), xp.indices(~selected)
                informed = batch.including({k: in_batch_shape(results[k]) for k in program.reads})
                redone = self._in_chunks(xp, program, informed, chosen, Execution())
                kept = {name: self.namespace.take(results[name], others, axis=0) for name in redone}
                results |= xp.interleave(redone, chosen, kept, others)
        return {name: in_batch_shape(values) for name, values in results.items()}

    def _in_chunks(
        self, xp: EagerOps, program: Program, batch: Batch, members: Array, execution: Execution
    ) -> Results:
        pieces = {name: [xp.zeros(0, size)] for name, size in program.outputs.items()}
        count, size = members.shape[0], self.chunk_size(batch)
        for start in range(0, count, size):
            chunk = members[start : min(count, start + size)]
            with host.quiet_arithmetic():
                for name, values in xp.run(program, batch, chunk).items():
                    pieces[name].append(values)
            if execution.advance:
                execution.advance(chunk.shape[0])
        return {name: self.namespace.concat(pieces.pop(name)) for name in program.outputs}
