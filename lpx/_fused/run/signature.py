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
    # The matrix's shape, if it serves no other.
    shape: tuple[int, int] | None = None
    # The side of the factorisation's tiles, which only a lane kernel has.
    tile: int = 0
    patches: int = 0
    on_gpu: bool = False

    @property
    def is_in_lanes(self) -> bool:
        return self.tile > 0

    @property
    def title(self) -> str:
        """What the log calls its kernel."""
        kind = "general" if self.program == self.program.general() else "specialised"
        kind = "CUDA" if self.on_gpu else "lane" if self.is_in_lanes else kind
        return f"a {'sparse ' * self.sparse}{kind} kernel"

    @property
    def group(self) -> int:
        """How many members are solved at a time."""
        return self.lanes if self.is_in_lanes else 1


def in_lanes(program: Program, batch: Batch, sparse: bool, lanes: int, tile: int) -> Signature:
    # A lone member's arrays are read as lanes, so that its kernel serves batches too.
    shared = [name for name in batch.arrays if batch.count > 1 and batch.is_shared(name)]
    names = (*batch.arrays, *batch.numbers), (*shared, *batch.numbers)
    shape, patches = batch.matrix_shape, batch.sizes["patches"]
    return Signature(program, *names, batch.dtype, lanes, sparse, False, shape, tile, patches)


def for_any_shape(signature: Signature) -> Signature:
    """The same lane kernel, with sizes that its launch gives."""
    assert signature.shape
    rows, columns = signature.shape
    return signature._replace(shape=None, patches=0, tall=rows > columns)


def along_axes(program: Program, batch: Batch, sparse: bool, lanes: int, shares: bool) -> Signature:
    """Unless it `shares`, it reads most arrays anew for each member, and so serves more batches."""
    wanted = batch.arrays if shares else program.best_shared
    shared = [name for name in batch.arrays if name in wanted and batch.is_shared(name)]
    names, (m, n) = (*batch.arrays, *batch.numbers), batch.matrix_shape
    # Only a dense matrix, or a tableau, is stored by its longer side.
    tall = m > n and not (sparse and not program.effort((m, n)).pivots)
    return Signature(program, names, (*shared, *batch.numbers), batch.dtype, lanes, sparse, tall)
