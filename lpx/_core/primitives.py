"""What an algorithm may use: Array API functions, and the few things the standard lacks.

Algorithms see the last axis alone. A member's vector has shape `(..., k)` and its scalar
`(..., 1)`, so the two broadcast. Values are floats or masks; counts and indices are floats.
A mask that is known before the data is may be a Python `bool`, and then costs nothing.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, TypeVar

from lpx._core.sizes import Length, Size
from lpx._core.tree import tree_map

if TYPE_CHECKING:
    from lpx._core.kept_bases import SparseFactor, TableauPool

Array: TypeAlias = Any
Mask: TypeAlias = Any
State = TypeVar("State")
Data = TypeVar("Data")
# A vector for a matrix's columns, and one for its rows.
Pair: TypeAlias = tuple[Array, Array]
AugmentedSolve: TypeAlias = Callable[[Array, Array], Pair]

# Added to a Gram matrix's diagonal, relative to it and in units of eps, to outweigh rounding.
DIAGONAL_SHIFT = 4.0
FEW = 512


class Factor(NamedTuple):
    """A factorised symmetric matrix M. `solve(b)` gives v with M v = b.

    Where a row of M depends on earlier ones, `ok` may be false. `solve` is finite even then,
    and right if b is in the range of M.
    """

    solve: Callable[[Array], Array]
    ok: Mask


class Wrapped:
    """Something that a loop carries as one array."""

    values: Array

    def with_values(self, values: Array) -> Self:
        twin = copy.copy(self)
        twin.values = values
        return twin


class Matrix(Wrapped, ABC):
    """Each member's matrix. Its storage is the backend's business."""

    @property
    @abstractmethod
    def shape(self) -> tuple[Length, Length]: ...

    @property
    def is_tall(self) -> bool:
        return bool(self.shape[0] > self.shape[1])

    @property
    @abstractmethod
    def T(self) -> Matrix: ...

    @abstractmethod
    def __matmul__(self, vector: Array) -> Array: ...

    @abstractmethod
    def __abs__(self) -> Matrix: ...

    @abstractmethod
    def nonzero(self) -> Matrix:
        """One where this matrix is not zero."""

    @abstractmethod
    def scaled(self, rows: Array, columns: Array) -> Matrix:
        """diag(rows) · self · diag(columns)."""

    @abstractmethod
    def sifted(self, rows: Array, columns: Array) -> Matrix:
        """The magnitudes that exceed their row's threshold or their column's. The rest are zero."""

    @abstractmethod
    def patched(self, rows: Array, columns: Array, values: Array) -> Matrix:
        """With the entries at these positions, which all members share, replaced."""

    @abstractmethod
    def factor_gram(self, weights: Array, diagonal: Array) -> Factor:
        """Factorise self · diag(weights) · selfᵀ + diag(diagonal)."""

    @abstractmethod
    def dense(self) -> Matrix:
        """The same matrix with room for every entry, as `row` and `minus_outer` need."""

    @abstractmethod
    def row(self, index: Array) -> Array: ...

    @abstractmethod
    def rows_at(self, indices: Array) -> Matrix:
        """Each member's own choice of rows, as a dense matrix."""

    @abstractmethod
    def minus_outer(self, column: Array, row: Array) -> Matrix:
        """self − column · rowᵀ. Call it through `Ops.minus_outer`."""

    def for_few_changes(self) -> Matrix:
        """The same dense matrix, for a member that will call `minus_outer` at most `FEW` times.

        If members share it, a backend may keep just their changes, and then has no `abs`.
        """
        return self

    @property
    def has_sparse_ldl(self) -> bool:
        return False

    def factor_augmented(self, theta: Pair, floor: Pair) -> tuple[AugmentedSolve, Mask]:
        """A function from f and g to the u and v with θ₀ u − selfᵀ v = f and self u + θ₁ v = g.

        A row or column that is eliminated before one that it meets has a pivot of at least its
        floor. An infinite θ gives a zero. The mask is a `Factor`'s `ok`.
        """
        raise NotImplementedError("only where it `has_sparse_ldl`")

    def sparse_factor(self) -> SparseFactor:
        """With no basis chosen yet. A program that calls this has an `Effort` that says so."""
        raise NotImplementedError("only a processor's kernels have a sparse LU")


def map_arrays(function: Callable[..., Array], tree: State, *others: Any) -> State:
    """`tree_map` that also reaches the array inside a matrix."""

    def apply(leaf: Any, *rest: Any) -> Any:
        if isinstance(leaf, Wrapped):
            return leaf.with_values(function(leaf.values, *(other.values for other in rest)))
        return function(leaf, *rest)

    return tree_map(apply, tree, *others)


def arrays_of(tree: Any) -> list[Array]:
    found: list[Array] = []
    map_arrays(found.append, tree)
    return found


def with_arrays(like: State, arrays: Iterable[Array]) -> State:
    remaining = iter(arrays)
    return map_arrays(lambda _: next(remaining), like)


class Ops(ABC):
    """An Array API namespace, bound to one float type and device, with loops."""

    # Whether each operation takes so long to compile that a shortcut may not be worth its code.
    compiles_slowly = False

    def __init__(self, namespace: Any, dtype: Any, eps: float) -> None:
        self.namespace = namespace
        self.dtype = dtype
        self.eps, self.root_eps, self.is_single = eps, eps**0.5, eps > 1e-10
        # That of the caller's data, which may be float32 where the arithmetic is float64.
        self.data_eps = eps
        # Outweighs any scaled quantity, yet its square is finite.
        self.huge = eps**-2.5
        # The members for which the enclosing loops are still running.
        self.live: Mask = True
        self.abs = namespace.abs
        self.sqrt = namespace.sqrt
        self.exp = namespace.exp
        self.log = namespace.log
        self.isfinite = namespace.isfinite

    @abstractmethod
    def full(self, size: Length, value: float | bool) -> Array: ...

    @abstractmethod
    def arange(self, size: Length) -> Array: ...

    @abstractmethod
    def concat(self, vectors: Sequence[Array]) -> Array: ...

    @abstractmethod
    def take(self, vector: Array, indices: Array) -> Array:
        """Each member's `vector[indices]`. An index out of range gives some entry."""

    @abstractmethod
    def placed(self, values: Array, places: Array) -> Array:
        """The vector v with `v[places] = values`, where `places` is a permutation."""

    def interleaved(self, values: Sequence[Array | float], places: Sequence[Array]) -> Array:
        """`placed` for parts of a permutation. A part's values may be one scalar."""
        parts = [self.spread(own, at.shape[-1]) for own, at in zip(values, places, strict=True)]
        return self.placed(self.concat(parts), self.concat(places))

    @abstractmethod
    def running_total(self, vector: Array) -> Array: ...

    @abstractmethod
    def loop(
        self, running: Callable[[State], Mask], step: Callable[[State], State], state: State
    ) -> State:
        """Step each member's state for as long as that member is running."""

    def put(self, vector: Array, place: Array, value: Array) -> Array:
        """With that entry replaced. A place of NaN changes nothing."""
        return self.where(self.arange(vector.shape[-1]) == place, value, vector)

    def iterate(
        self,
        running: Callable[[Data, State], Mask],
        step: Callable[[Data, State], State],
        data: Data,
        state: State,
    ) -> State:
        """`loop`, with every array that it reads in `data`, so that members can be dropped."""
        return self.loop(partial(running, data), partial(step, data), state)

    def repeat(self, count: Array | Length, step: Callable[[State], State], state: State) -> State:
        def counted(pair: tuple[Array, State]) -> tuple[Array, State]:
            return pair[0] + 1.0, step(pair[1])

        limit = self.number(count) if isinstance(count, Size | int) else count
        return self.loop(lambda pair: pair[0] < limit, counted, (self.full(1, 0.0), state))[1]

    def when(self, condition: Mask, step: Callable[[State], State], state: State) -> State:
        """One step for the members that meet the condition. Free if none does."""
        return self.repeat(self.as_float(condition), step, state)

    def skippable(
        self, needed: Callable[[], Mask], step: Callable[[State], State], state: State
    ) -> State:
        """A step that changes nothing unless `needed`. It is skipped where branches are free."""
        return step(state)

    def unset(self, size: Length) -> Array:
        """A vector that is replaced before it is read."""
        return self.full(size, math.nan)

    @contextmanager
    def only(self, live: Mask) -> Iterator[None]:
        outer, self.live = self.live, live
        try:
            yield
        finally:
            self.live = outer

    @contextmanager
    def on_data(self, eps: float) -> Iterator[None]:
        outer, self.data_eps = self.data_eps, eps
        try:
            yield
        finally:
            self.data_eps = outer

    def select(self, condition: Mask, chosen: State, otherwise: State) -> State:
        """`where` over two nests. A matrix is taken from `chosen`: see `minus_outer`."""

        def pick(new: Any, old: Any) -> Any:
            return (
                new if new is old or isinstance(new, Wrapped) else self.where(condition, new, old)
            )

        return tree_map(pick, chosen, otherwise)

    def minus_outer(self, matrix: Matrix, column: Array, row: Array, wanted: Mask) -> Matrix:
        """The one way to change a matrix in a loop. Masking the vectors spares a pass over it."""
        wanted = both(self.live, wanted)
        return matrix.minus_outer(self.where(wanted, column, 0.0), self.where(wanted, row, 0.0))

    def tableau_pool(self, record: Sequence[Array]) -> TableauPool | None:
        """For records like this one, where members are solved one after another."""
        return None

    def frozen(self, tree: State) -> State:
        """The same values, as constants to a library that takes derivatives."""
        return tree

    def number(self, length: Length) -> Array:
        """A length, for use in arithmetic."""
        return float(length)

    def array(self, value: Array | float) -> Array:
        return self.full(1, value) if isinstance(value, int | float) else value

    def where(self, condition: Mask, chosen: Array | float, otherwise: Array | float) -> Array:
        if isinstance(condition, bool):
            return chosen if condition else otherwise
        return self.namespace.where(condition, self.array(chosen), self.array(otherwise))

    def maximum(self, first: Array | float, second: Array | float) -> Array:
        return self.namespace.maximum(self.array(first), self.array(second))

    def minimum(self, first: Array | float, second: Array | float) -> Array:
        return self.namespace.minimum(self.array(first), self.array(second))

    def clip(self, value: Array, lower: Array | float, upper: Array | float) -> Array:
        return self.minimum(self.maximum(value, lower), upper)

    def as_float(self, mask: Mask) -> Array:
        return self.where(mask, 1.0, 0.0)

    def spread(self, value: Array | float, size: Length) -> Array:
        """A scalar, or a vector of that size, as a vector."""
        value = self.array(value)
        return self.namespace.broadcast_to(value, (*value.shape[:-1], size))

    def total(self, vector: Array) -> Array:
        return self.namespace.sum(vector, axis=-1, keepdims=True)

    def largest(self, vector: Array) -> Array:
        return self.namespace.max(vector, axis=-1, keepdims=True)

    def smallest(self, vector: Array) -> Array:
        return self.namespace.min(vector, axis=-1, keepdims=True)

    def some(self, mask: Mask) -> Mask:
        return self.namespace.any(mask, axis=-1, keepdims=True)

    def every(self, mask: Mask) -> Mask:
        return self.namespace.all(mask, axis=-1, keepdims=True)

    def argmax(self, vector: Array) -> Array:
        """The first place of the largest entry. Some place, if there is NaN."""
        size = vector.shape[-1]
        places = self.where(vector == self.largest(vector), self.arange(size), size - 1.0)
        return self.smallest(places)

    def dot(self, first: Array, second: Array) -> Array:
        return self.total(first * second)

    def max_norm(self, vector: Array) -> Array:
        return self.largest(self.abs(vector))


def both(first: Mask, second: Mask) -> Mask:
    if isinstance(first, bool):
        return second if first else False
    return both(second, first) if isinstance(second, bool) else first & second


def either(first: Mask, second: Mask) -> Mask:
    if isinstance(first, bool):
        return True if first else second
    return either(second, first) if isinstance(second, bool) else first | second


def negated(mask: Mask) -> Mask:
    return not mask if isinstance(mask, bool) else ~mask
