"""A matrix in a trace: a flat vector, and how its entries lie there."""

from __future__ import annotations

from dataclasses import dataclass, replace

from lpx._core.primitives import FEW, Array, AugmentedSolve, Factor, Mask, Matrix, Pair
from lpx._core.sizes import Length
from lpx._fused.trace.operations import Op
from lpx._fused.trace.sparse_factor import TracedFactor
from lpx._fused.trace.sparse_ldl import sparse_ldl
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.vectors import Traced, TraceError

# As a power of eps, the least pivot of an early row, beside its Gram diagonal. With a higher one
# affine scaling stalls, and with a lower one the entropic method does.
_FLOOR = 0.9


@dataclass
class TracedMatrix(Matrix):
    values: Traced
    storage: Storage

    @property
    def shape(self) -> tuple[Length, Length]:
        return self.storage.shape

    @property
    def is_tall(self) -> bool:
        return self.storage.is_tall

    @property
    def T(self) -> Matrix:
        return TracedMatrix(self.values, self.storage.transposed())

    def __abs__(self) -> Matrix:
        return TracedMatrix(self.values, replace(self.storage, reading="abs"))

    def nonzero(self) -> Matrix:
        return TracedMatrix(self.values, replace(self.storage, reading="nonzero"))

    def _call(self, op: Op, size: Length, *vectors: tuple[Array, Length]) -> Traced:
        space = self.values.space
        operands = [space.broadcast_to(space.traced(v), (length,)) for v, length in vectors]
        return space.call(op, [self.values, *operands], size, self.storage)

    def __matmul__(self, vector: Array) -> Array:
        matrix, (m, n), space = self, self.shape, self.values.space
        node = space.traced(vector).node
        if self.storage.sparse and self.storage.reading == "abs" and node.op == Op.ABS:
            # Beside A x, it then needs no load of its own.
            matrix = TracedMatrix(self.values, replace(self.storage, reading="terms"))
            vector = Traced(space, node.args[0])
        return matrix._call(Op.PRODUCT, m, (vector, n))

    def _entrywise(self, op: Op, rows: Array, columns: Array) -> Matrix:
        m, n = self.shape
        values = self._call(op, self.storage.count, (rows, m), (columns, n))
        return TracedMatrix(values, replace(self.storage, reading="plain"))

    def scaled(self, rows: Array, columns: Array) -> Matrix:
        return self._entrywise(Op.SCALE, rows, columns)

    def sifted(self, rows: Array, columns: Array) -> Matrix:
        return self._entrywise(Op.SIFT, rows, columns)

    def patched(self, rows: Array, columns: Array, values: Array) -> Matrix:
        operands = [self.values, rows, columns, values]
        return self.with_values(
            self.values.space.call(Op.PATCH, operands, self.storage.count, self.storage)
        )

    def dense(self) -> TracedMatrix:
        if not self.storage.sparse:
            return self
        storage = self.storage.dense()
        return TracedMatrix(self._call(Op.EXPAND, storage.count), storage)

    def _by_columns(self) -> TracedMatrix:
        """With each column along a line. The copy is made once, outside any loop."""
        if self.storage.sparse or self.storage.flipped or not self.storage.padding:
            return self
        storage = self.storage.dense(by_columns=True)
        return TracedMatrix(self._call(Op.TURN, storage.count), storage)

    def for_few_changes(self) -> Matrix:
        space, storage = self.values.space, self.storage
        if not storage.padding or self.values.node.region is not space.graph.shared:
            return self
        other = storage.dense(not storage.flipped)
        both_ways = self, TracedMatrix(self._call(Op.TURN, other.count), other)
        shared = [
            v for A in both_ways for v in (A.values, A._call(Op.INDEX_LINES, A.storage.count))
        ]
        size = storage.padding + FEW * sum(map(storage.padded, storage.shape))
        log = space.graph.place(Op.NO_CHANGES, [], size, False, space.graph.group, storage)
        return ChangedMatrix(Traced(space, log), storage, shared)

    def sparse_factor(self) -> TracedFactor:
        if not (self.storage.sparse and self.storage.padding):
            raise TraceError("a sparse LU needs a sparse kernel along axes")
        return TracedFactor.of(self.values, self.shape)

    def row(self, index: Array) -> Array:
        return self._call(Op.ROW, self.shape[1], (index, 1))

    def rows_at(self, indices: Array) -> Matrix:
        source = self.dense()
        chosen = replace(source.storage.dense(False), stored_shape=(*indices.shape, self.shape[1]))
        operands, storages = [source.values, indices], (source.storage, chosen)
        return TracedMatrix(
            indices.space.call(Op.ROWS_AT, operands, chosen.count, storages), chosen
        )

    def minus_outer(self, column: Array, row: Array) -> Matrix:
        m, n = self.shape
        return self.with_values(
            self._call(Op.MINUS_OUTER, self.storage.count, (column, m), (row, n))
        )

    @property
    def has_sparse_ldl(self) -> bool:
        return self.storage.sparse and bool(self.storage.padding)

    def factor_augmented(self, theta: Pair, floor: Pair) -> tuple[AugmentedSolve, Mask]:
        space, (m, n), flipped = self.values.space, self.shape, self.storage.flipped

        def joined(of_columns: Array, of_rows: Array) -> Array:
            pairs = [(of_columns, n), (of_rows, m)][:: -1 if flipped else 1]
            parts = [space.broadcast_to(space.traced(v), (length,)) for v, length in pairs]
            return space.moved(Op.CONCAT, parts, m + n)

        # The transpose's system is this one's negative, with v negated.
        sign = -1.0 if flipped else 1.0
        diagonal = joined(-sign * theta[0], sign * theta[1])
        factor = sparse_ldl(self.values, diagonal, joined(*floor), self.storage.eps)

        def solve(f: Array, g: Array) -> Pair:
            both = factor.solve(joined(-f, g) if not flipped else joined(f, g))
            if flipped:
                return both[..., m : m + n], -both[..., :m]
            return both[..., :n], both[..., n : n + m]

        return solve, factor.ok

    def _gram_by_ldl(self, weights: Array, diagonal: Array) -> Factor:
        """A step of refinement makes up for the floors."""
        squares = self.with_values(self.values * self.values)
        floor = self.storage.eps**_FLOOR * (squares @ weights + diagonal)
        solve, ok = self.factor_augmented((1.0 / weights, diagonal), (0.0, floor))

        def refined(rhs: Array) -> Array:
            u, v = solve(0.0, rhs)
            f = self.values.space.elementwise(
                Op.WHERE, weights > 0.0, self.T @ v - u / weights, 0.0
            )
            return v + solve(f, rhs - self @ u - diagonal * v)[1]

        return Factor(refined, ok)

    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        if self.has_sparse_ldl:
            return self._gram_by_ldl(weights, diagonal)
        (m, n), matrix = self.shape, self._by_columns()
        factor = matrix._call(Op.FACTOR, matrix.storage.factor_size, (weights, n), (diagonal, m))

        def solve(rhs: Array) -> Array:
            return factor.space.call(Op.SOLVE, [factor, rhs], m, matrix.storage)

        # A factor starts with its inverse pivots, which are zero where one was dropped.
        return Factor(solve, factor.space.all(factor[..., :m] > 0.0, axis=-1, keepdims=True))


@dataclass
class ChangedMatrix(TracedMatrix):
    """A shared matrix, stored both ways. Its `values` are the log of one member's changes."""

    shared: list[Traced]

    @property
    def T(self) -> Matrix:
        return replace(self, storage=self.storage.transposed())

    def __abs__(self) -> Matrix:
        raise TraceError("a matrix that is kept for few changes has no abs")

    def for_few_changes(self) -> Matrix:
        return self

    def _read(self, op: Op, size: Length, vector: Array, length: Length) -> Traced:
        space = self.values.space
        vector, log = space.broadcast_to(space.traced(vector), (length,)), self.values
        if log.node.op == Op.NO_CHANGES:
            # Any empty log will do, and this one lets work that members share be done once.
            log = space.call(Op.NO_CHANGES, [], self.storage.padding, self.storage)
        return space.call(op, [log, *self.shared, vector], size, self.storage)

    def __matmul__(self, vector: Array) -> Array:
        return self._read(Op.CHANGED_PRODUCT, self.shape[0], vector, self.shape[1])

    def row(self, index: Array) -> Array:
        return self._read(Op.CHANGED_ROW, self.shape[1], index, 1)

    def minus_outer(self, column: Array, row: Array) -> Matrix:
        (m, n), size = self.shape, self.values.node.size
        return self.with_values(self._call(Op.ONE_MORE_CHANGE, size, (column, m), (row, n)))
