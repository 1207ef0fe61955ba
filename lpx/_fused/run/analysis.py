"""The order in which a pattern's augmented system is factorised, and the factor's structure."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import MOST_STORED
from lpx._fused.language import Arena, Record
from lpx._fused.ldl import minimum_degree, structure
from lpx._fused.ldl.factor import padded
from lpx._fused.ldl.minimum_degree import ACTIVE, DENSE, ELIMINATED, Elements
from lpx._fused.ldl.structure import Structure
from lpx._fused.trace.pattern import Indices, Pattern

# A line of the longer side is dense if it has this many entries, and so many times its neighbours'.
_LEAST_DENSE, _DENSE_RATIO = 16, 3
_TAIL_PERCENT = 40
# The dense routine does so many multiplications in the time of one through an index.
_DENSE_SPEED = 12
# Up to this many entries, running the loops as Python is quicker than loading their machine code.
_MOST_AS_PYTHON = 500


class Order(NamedTuple):
    """The pivots, and the other nodes in each one's column of L."""

    pivots: Indices
    start: Indices
    member: Indices


def _run(pattern: Pattern, routine: Any, *arguments: Any) -> Any:
    if pattern.count <= _MOST_AS_PYTHON:
        return routine(*arguments)
    from lpx._fused.run import routines

    return routines.call(routine, *arguments)


def _record(kind: type[Record], **fields: Any) -> Any:
    record = kind()
    vars(record).update(fields)
    return record


def _blank(count: int) -> Any:
    return np.empty(count, np.int32)


def ordered(
    pattern: Pattern, first: Indices, dense_degree: float = np.inf, tail_percent: int = 100
) -> Order | None:
    """The `first` nodes, and then others by minimum degree. None if L is too large.

    Of two first nodes that are neighbours, the earlier must have no other.
    """
    (m, n), count = pattern.shape, len(first)
    rank, ends = np.full(n + m, count, np.int32), (pattern.columns, pattern.rows + n)
    rank[first] = np.arange(count)
    of_columns, of_rows = rank[ends[0]], rank[ends[1]]
    owner, other = np.minimum(of_columns, of_rows), np.where(of_columns < of_rows, ends[1], ends[0])
    # An edge between two later nodes is an element of its own, and those come first.
    loose = np.flatnonzero(owner == count)
    by_owner = stable_order(owner, count + 1)[: pattern.count - len(loose)]
    member, skipped = _blank(2 * pattern.count + MOST_STORED), len(loose)
    member[0 : 2 * skipped : 2], member[1 : 2 * skipped : 2] = ends[0][loose], ends[1][loose]
    member[2 * skipped : pattern.count + skipped] = other[by_owner]
    start, given = _blank(skipped + n + m + 2), skipped + count
    start[: skipped + 1] = 2 * np.arange(skipped + 1)
    start[skipped + 1 : given + 1] = 2 * skipped + np.bincount(owner, None, count + 1)[:-1].cumsum()

    degree = np.bincount(member[: start[given]], minlength=n + m)
    state = np.where(degree > dense_degree, DENSE, ACTIVE).astype(np.int32)
    state[first] = ELIMINATED
    room = np.empty(minimum_degree.bytes_for(n + m, given, int(start[given])), np.uint8)
    arena = _record(Arena, top=-(-room.ctypes.data // 64) * 64, end=room.ctypes.data + len(room))
    elements = _record(Elements, count=given, start=start, member=member, capacity=len(member))
    operands = arena, elements, n + m, state, (pivots := _blank(n + m)), tail_percent
    if (later := _run(pattern, minimum_degree.minimum_degree, *operands)) < 0:
        return None
    start = start[skipped : given + later + 1]
    return Order(
        np.r_[first, pivots[:later]], start - start[0], member[start[0] : start[-1]].copy()
    )


def stable_order(keys: Indices, limit: int) -> Indices:
    """NumPy sorts 16-bit keys by radix."""
    return np.argsort(keys.astype(np.uint16) if limit < 2**16 else keys, kind="stable")


def _first_nodes(pattern: Pattern) -> tuple[Indices, Any]:
    """And a mask of the longer side, whose sparse lines they are, after the other's singletons.

    Eliminating those leaves the normal equations, where no pivot is small for want of a neighbour.
    """
    (m, n), ends = pattern.shape, (pattern.columns, pattern.rows + pattern.shape[1])
    degree = np.bincount(np.concatenate(ends), minlength=n + m)
    by_rows = bool(np.count_nonzero(degree[n:] > 1) > np.count_nonzero(degree[:n] > 1))
    is_longer = (np.arange(n + m) >= n) == by_rows
    around = np.bincount(ends[by_rows], degree[ends[not by_rows]], n + m)
    is_dense = (degree >= _LEAST_DENSE) & (degree * degree > _DENSE_RATIO * around)
    lines = np.flatnonzero(is_longer & ~is_dense)
    # Loops of equal lengths are predicted.
    lines = lines[stable_order(np.minimum(degree[lines], _LEAST_DENSE), _LEAST_DENSE)]
    return np.r_[np.flatnonzero(~is_longer & (degree <= 1)), lines], is_longer


class Analysis:
    """Of a pattern's augmented system."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, nodes = pattern, sum(pattern.shape)
        first, self._is_longer = _first_nodes(pattern)
        self._order = ordered(pattern, first, max(16, 10 * nodes**0.5), _TAIL_PERCENT)
        # Those of a factorisation, in units of one through an index, and of a solve.
        self.multiplications = self.entries = np.inf
        if self._order and (side := nodes - len(self._order.pivots)) ** 2 <= MOST_STORED:
            counts = np.diff(self._order.start).astype(float)
            each = counts * (counts + 1) / 2
            each[: len(first)][4 * counts[: len(first)] > side + 16] = side**2 / 2 / _DENSE_SPEED
            self.multiplications = each.sum() + side**3 / 6 / _DENSE_SPEED
            self.entries = counts.sum() + side**2 / 2 / (_DENSE_SPEED / 3)

    @property
    def fits(self) -> bool:
        return bool(self.entries < np.inf)

    @cached_property
    def structure(self) -> Structure:
        assert self._order
        pattern, (pivots, start, member) = self._pattern, self._order
        nodes, n, head = sum(pattern.shape), pattern.shape[1], len(pivots)
        is_left = np.ones(nodes, bool)
        is_left[pivots] = False
        tail = (np.flatnonzero(is_left & side) for side in (self._is_longer, ~self._is_longer))
        node, step = np.concatenate([pivots, *tail], dtype=np.int32), _blank(nodes)
        step[node] = np.arange(nodes)
        sizes = {"nodes": nodes, "columns": n, "entries": pattern.count, "head": head}
        sizes |= {"filled": padded(len(member)), "pitch": padded(nodes - head)}
        lengths = {"is_early": nodes, "split": head, "row_start": nodes + 2, "slot": pattern.count}
        lengths |= dict.fromkeys(("column", "place"), len(member))
        L = _record(Structure, **sizes, **{name: _blank(k) for name, k in lengths.items()})
        L.node, L.start, L.row = node, start, step[member]
        L.owner = np.repeat(np.arange(head, dtype=np.int32), np.diff(start))
        _run(pattern, structure.sort_columns, L)
        _run(pattern, structure.find_slots, L, step[pattern.columns], step[pattern.rows + n])
        return L


def analysis_of(pattern: Pattern) -> Analysis:
    if "analysis" not in pattern.tables:
        pattern.tables["analysis"] = Analysis(pattern)
    return pattern.tables["analysis"]
