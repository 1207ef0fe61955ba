"""Which batches the kernel takes on a GPU, and how their stages are built and launched."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpx._backends.numpy import engine_choice
from lpx._backends.numpy.sparsity import pattern_in_lanes, stored_for
from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array, Mask
from lpx._core.program import Batch, EngineOptions, Program, Results
from lpx._fused.run.launch import InBuffer, View, symbol_values, with_views
from lpx._fused.run.signature import Signature, along_axes, in_lanes
from lpx._fused.trace.pattern import Pattern

if TYPE_CHECKING:
    from lpx._fused.run import cuda

# A larger matrix would give one warp's refinement a workspace of gigabytes.
_MOST_ENTRIES = 100_000
# With more batch axes, a launch's words might not fit in the kernel's parameter.
_MOST_AXES = 6
# So many multiplications keep one thread as long as the array engine's launches take.
_MOST_PRODUCTS = 2e7
# A tile of 8 × 8 doubles moves a tenth less than one of 5 × 5, and still fits in the registers.
_TILE = 8

_launched: set[Signature] = set()


def fits(batch: Batch, options: EngineOptions) -> bool:
    if options.engine == "fused":
        engine_choice.require_compiler()
    (m, n), axes = batch.matrix_shape, sum(length > 1 for length in batch.shape)
    is_wanted = options.engine != "array" and batch.count and not engine_choice.obstacle()
    return bool(is_wanted and m * n <= _MOST_ENTRIES and axes <= _MOST_AXES)


def too_large(batch: Batch) -> ValueError:
    m, n = batch.matrix_shape
    return ValueError(
        f'engine="fused" on a GPU takes up to {_MOST_ENTRIES:,} entries and {_MOST_AXES} batch '
        f'axes, not {m} rows by {n} columns in a batch {batch.shape}. Use "auto" or "array".'
    )


@lru_cache(maxsize=128)
def _kernel(signature: Signature) -> "cuda.Kernel":
    from lpx._fused.run import cuda

    return cuda.kernel_for(signature)


class Stage(NamedTuple):
    """Here a batch has NumPy's float type. Its arrays are `View`s, or else lie on the host."""

    program: Program
    signature: Signature
    batch: Batch
    pattern: Pattern | None

    @classmethod
    def of(cls, program: Program, batch: Batch) -> "Stage":
        """A first stage knows its batch's structure. A later one serves any batch."""
        if program.reads:
            # Only its shapes matter here.
            earlier = dict.fromkeys(program.reads, np.broadcast_to(0, (*batch.shape, 1)))
            signature = along_axes(program.general(), batch.including(earlier), False, 1, False)
            signature = signature._replace(shared=tuple(batch.numbers), on_gpu=True)
            return cls(program, signature, batch, None)
        is_listed = isinstance(batch.arrays["A"], CooMatrix)
        pattern = pattern_in_lanes(program, batch) if is_listed else None
        if program.effort(batch.matrix_shape).factorisations:
            signature = in_lanes(program, batch, pattern is not None, 1, _TILE)
        else:
            signature = along_axes(program, batch, pattern is not None, 1, batch.count > 1)
        return cls(program, signature._replace(on_gpu=True), batch, pattern)

    @property
    def pays(self) -> bool:
        shape = self.batch.matrix_shape
        products = engine_choice.products(self.program.effort(shape), shape, self.pattern, True)
        return products <= _MOST_PRODUCTS

    @property
    def kernel(self) -> "cuda.Kernel":
        return _kernel(self.signature)

    def room(self, most_bytes: int) -> "cuda.Room":
        from lpx._fused.run import cuda

        return cuda.room_for(self.kernel, self.batch, self.pattern).within(most_bytes)

    def with_inputs(self, results: Results, view_of: Callable[[Array], View]) -> tuple[Batch, Any]:
        """Its inputs and its symbols. `view_of` copies one of the host's arrays to the device."""
        batch = stored_for(self.pattern, self.batch)
        batch = batch.including({name: results[name] for name in self.program.reads})
        return with_views(
            batch, symbol_values(self.kernel.symbols, batch, 1, self.pattern), view_of
        )

    def launches(
        self, inputs: tuple[Batch, Any], results: Results, workspace: int | InBuffer, room: Any
    ) -> Sequence["cuda.Launch"]:
        from lpx._fused.run import cuda

        return cuda.launches(self.program, *inputs, results, workspace, room)


def with_views_for(batch: Batch, view: Callable[[Array], View]) -> Batch:
    """As a `Stage` takes it."""
    on_device = {k: a for k, a in batch.arrays.items() if not isinstance(a, np.ndarray | CooMatrix)}
    views = {name: view(array) for name, array in on_device.items()}
    return replace(batch.including(views), dtype=np.dtype(f"f{batch.dtype.itemsize}"))


def run_those_needed(
    stages: Sequence[Stage],
    launch: Callable[[Stage, Results | None], Results],
    have_any: Callable[[list[Mask]], Sequence[bool]],
    is_doubted: Callable[[Results], Mask] | None = None,
) -> tuple[Results, bool]:
    """The results, and whether any member is doubted. `have_any` reads back from the device.

    A later stage that this process has not yet launched is passed over, and the one read at the end
    shows whether it had members. If so, all is run again with it, which building it outlasts.
    """
    needed = {stages[0].signature}
    while True:
        results, passed_over, masks = launch(stages[0], None), [], []
        for stage in stages[1:]:
            if stage.signature in _launched or stage.signature in needed:
                results = launch(stage, results)
                _launched.add(stage.signature)
            else:
                passed_over.append(stage.signature)
                masks.append(stage.program.selects(results, stage.batch.numbers))
        masks += [is_doubted(results)] if is_doubted else []
        found = have_any(masks) if masks else [False]
        if not any(found[: len(passed_over)]):
            return results, bool(is_doubted and found[-1])
        needed.add(passed_over[list(found).index(True)])
