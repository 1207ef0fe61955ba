"""A launch of one small problem that is kept between calls, while its matrix grows."""

from lpx._core.program import Results
from lpx._core.sizes import COLUMNS, ROWS
from lpx._fused.lower.launch import SYMBOLS
from lpx._fused.run.cpu import CACHE_LINE, new_workspace
from lpx._fused.run.launch import address
from lpx._fused.run.single import Packing


class ResizableLaunch:
    """A packing's first program, laid out for a matrix of `capacity`.

    The caller writes into `inputs`, whose arrays change with each `resize`.
    """

    def __init__(self, packing: Packing, capacity: tuple[int, int]) -> None:
        self.capacity, self._shape, self._multiple = capacity, capacity, packing.multiple
        self._kernel, self._words, self.inputs, self._results = packing.laid_out(capacity)
        self.inputs["A"] = self._matrix = self.inputs["A"].reshape(capacity)
        launch, kernel = address(self._words), self._kernel
        self._room, workspace = new_workspace(kernel.workspace_bytes(launch), kernel, [])
        self._arguments = launch, workspace, 0, 1
        self._symbols = [
            (SYMBOLS + at, int(name.endswith("columns")), name.startswith("padded"))
            for at, name in enumerate(kernel.symbols)
        ]
        self._vectors = [
            [
                (arrays, name, arrays[name])
                for arrays in (self.inputs, self._results)
                for name in arrays
                if packing.lengths[name] == length
            ]
            for length in (ROWS, COLUMNS, ROWS + COLUMNS)
        ]

    def resize(self, shape: tuple[int, int]) -> None:
        (m, n), before = shape, self._shape
        self._shape, self.inputs["A"] = shape, self._matrix[:m, :n]
        for at, axis, is_padded in self._symbols:
            self._words[at] = shape[axis] + -shape[axis] % self._multiple * is_padded
        for vectors, size, old in zip(self._vectors, (m, n, m + n), (*before, 0), strict=True):
            for arrays, name, whole in vectors if size != old else ():
                arrays[name] = whole[:size]
        self._room[: self._kernel.workspace_bytes(self._arguments[0]) + CACHE_LINE].fill(0)

    def run(self) -> Results:
        """The next run writes over the results."""
        self._kernel.run(*self._arguments)
        return self._results
