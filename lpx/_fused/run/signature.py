"""Everything that a kernel's code depends on."""

from typing import Any, NamedTuple

import numpy as np

from lpx._core.program import Batch, Program


class Signature(NamedTuple):
    program: Program
    # The arrays and then the numbers, in the launch's order, and those that are read only once.
    inputs: tuple[str, ...]
    shared: tuple[str, ...]
    dtype: np.dtype[Any]
    lanes: int
    sparse: bool
    tall: bool
    # The matrix's shape and the factorisation's tile, for a lane kernel. A general one has neither.
    shape: tuple[int, int] | None = None
    tile: int = 0
    patches: int = 0
    on_gpu: bool = False

    @property
    def title(self) -> str:
        """What the log calls its kernel."""
        kind = "general" if self.program == self.program.general() else "specialised"
        kind = "CUDA" if self.on_gpu else "lane" if self.shape else kind
        return f"a {'sparse ' * self.sparse}{kind} kernel"

    @property
    def group(self) -> int:
        """How many members are solved at a time."""
        return self.lanes if self.shape else 1


def in_lanes(program: Program, batch: Batch, sparse: bool, lanes: int, tile: int) -> Signature:
    # A lone member's arrays are read as lanes, so that its kernel serves batches too.
    shared = [name for name in batch.arrays if batch.count > 1 and batch.is_shared(name)]
    names = (*batch.arrays, *batch.numbers), (*shared, *batch.numbers)
    shape, patches = batch.matrix_shape, batch.sizes["patches"]
    return Signature(program, *names, batch.dtype, lanes, sparse, False, shape, tile, patches)


def along_axes(program: Program, batch: Batch, sparse: bool, lanes: int, shares: bool) -> Signature:
    """Unless it `shares`, it reads most arrays anew for each member, and so serves more batches."""
    wanted = batch.arrays if shares else program.best_shared
    shared = [name for name in batch.arrays if name in wanted and batch.is_shared(name)]
    names, (m, n) = (*batch.arrays, *batch.numbers), batch.matrix_shape
    # Only a dense matrix, or a tableau, is stored by its longer side.
    tall = m > n and not (sparse and not program.effort((m, n)).pivots)
    return Signature(program, names, (*shared, *batch.numbers), batch.dtype, lanes, sparse, tall)
