"""The order in which a pattern's augmented system is factorised, and the factor's structure."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import MOST_STORED
from lpx._core.effort import FactorSize
from lpx._fused.language import Arena
from lpx._fused.ldl import minimum_degree, structure
from lpx._fused.ldl.dense import PANEL
from lpx._fused.ldl.factor import padded
from lpx._fused.ldl.minimum_degree import ACTIVE, ELIMINATED, Elements
from lpx._fused.ldl.structure import Structure
from lpx._fused.run.sparse import routines
from lpx._fused.run.sparse.routines import blank
from lpx._fused.trace.pattern import Indices, Pattern

# A line of the longer side is dense if it has this many entries, and so many times its neighbours'.
_LEAST_DENSE, _DENSE_RATIO = 16, 3
_TAIL_PERCENT = 40
# L is first given room for so many times the matrix.
_USUAL_FILL = 8
# The dense routines do so many multiplications in the time of one through an index.
_DENSE_SPEED, _DENSE_SOLVE_SPEED = 12, 3


class Order(NamedTuple):
    """The pivots, and the other nodes in each one's column of L."""

    pivots: Indices
    start: Indices
    member: Indices


def ordered(
    pattern: Pattern, first: Indices, most_degree: int = 2**31, tail_percent: int = 100
) -> Order | None:
    """The `first` nodes, and then others by minimum degree. None if L is too large.

    Of two first nodes that are neighbours, the earlier must have no other.
    """
    room = _USUAL_FILL * (pattern.count + sum(pattern.shape))
    while True:
        order = _ordered_within(pattern, first, most_degree, tail_percent, min(room, MOST_STORED))
        if order or room >= MOST_STORED:
            return order
        room *= _USUAL_FILL


def _ordered_within(
    pattern: Pattern, first: Indices, most_degree: int, tail_percent: int, fill: int
) -> Order | None:
    nodes, count, entries = sum(pattern.shape), len(first), pattern.count
    rank, state = np.full(nodes, count, np.int32), np.full(nodes, ACTIVE, np.int32)
    rank[first], state[first] = np.arange(count), ELIMINATED
    start, member = blank(entries + nodes + 3), blank(2 * entries + fill)
    elements = Elements(count=0, start=start, member=member, capacity=len(member))
    positions = entries, *pattern.narrow_positions, pattern.shape[1]
    edges = routines.call(minimum_degree.first_elements, elements, *positions, rank, count)

    elements.count, pivots = edges + count, blank(nodes)
    room = np.empty(minimum_degree.bytes_for(nodes, edges + count, entries + edges), np.uint8)
    arena = Arena(top=-(-room.ctypes.data // 64) * 64, end=room.ctypes.data + len(room))
    operands = arena, elements, nodes, state, pivots, most_degree, tail_percent
    if (later := routines.call(minimum_degree.minimum_degree, *operands)) < 0:
        return None
    start = start[edges : edges + count + later + 1]
    member = member[start[0] : start[-1]].copy()
    return Order(np.concatenate([first, pivots[:later]]), start - start[0], member)


def _first_nodes(pattern: Pattern) -> tuple[Indices, Any]:
    """And a mask of the longer side, whose sparse lines they are, after the other's singletons.

    Eliminating those leaves the normal equations, where no pivot is small for want of a neighbour.
    """
    (m, n), ends = pattern.shape, (pattern.columns, pattern.rows)
    counts = np.bincount(ends[0], minlength=n), np.diff(np.searchsorted(ends[1], np.arange(m + 1)))
    by_rows = int(np.count_nonzero(counts[1] > 1) > np.count_nonzero(counts[0] > 1))
    degree, is_longer = np.concatenate(counts), (np.arange(n + m) >= n) == bool(by_rows)
    is_sparse = (own := counts[by_rows]) < _LEAST_DENSE
    if not is_sparse.all():
        of_others = counts[1 - by_rows].astype(float).take(ends[1 - by_rows])
        around = np.bincount(ends[by_rows], of_others, len(own))
        is_sparse |= own * own <= _DENSE_RATIO * around
    lines = np.flatnonzero(is_sparse) + n * by_rows
    # Loops of equal lengths are predicted.
    lines = lines[np.minimum(degree[lines], _LEAST_DENSE).astype(np.uint8).argsort(kind="stable")]
    return np.concatenate([np.flatnonzero(~is_longer & (degree <= 1)), lines]), is_longer


def _most_narrow(side: int) -> int:
    """With more entries in a tail of that side, a column is quicker as a line."""
    return side // 4 + 4


class Analysis:
    """Of a pattern's augmented system."""

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, nodes = pattern, sum(pattern.shape)
        first, self._is_longer = _first_nodes(pattern)
        # A node costs the ordering the square of its degree.
        most_degree = 40 + int(2 * nodes**0.5)
        self._order = ordered(pattern, first, most_degree, _TAIL_PERCENT)
        self.size = FactorSize()
        if self._order and (side := nodes - len(self._order.pivots)) ** 2 <= MOST_STORED:
            counts = np.diff(self._order.start).astype(float)
            each = counts * (counts + 1) / 2
            wide = np.flatnonzero(counts[: len(first)] > _most_narrow(side))
            each[wide], counts[wide] = side**2 / 2 / _DENSE_SPEED, side / _DENSE_SOLVE_SPEED
            tail = side**3 / 6 / _DENSE_SPEED, side**2 / 2 / _DENSE_SOLVE_SPEED
            self.size = FactorSize(each.sum() + tail[0], counts.sum() + tail[1])

    @property
    def fits(self) -> bool:
        return bool(self.size.entries < np.inf)

    @cached_property
    def structure(self) -> Structure:
        assert self._order
        pattern, (pivots, start, member) = self._pattern, self._order
        nodes, n, head = sum(pattern.shape), pattern.shape[1], len(pivots)
        is_left = np.ones(nodes, bool)
        is_left[pivots] = False
        tail = (np.flatnonzero(is_left & side) for side in (self._is_longer, ~self._is_longer))
        node, step = np.concatenate([pivots, *tail], dtype=np.int32), blank(nodes)
        step[node] = np.arange(nodes)
        sizes = {"nodes": nodes, "columns": n, "entries": pattern.count, "head": head}
        sizes |= {"pitch": padded(nodes - head), "lines": 0, "tail": 0, "wide_count": 0}
        lengths = dict.fromkeys(("is_early", "wide", "line", "start", "row_start"), nodes)
        lengths |= dict.fromkeys(("row", "owner", "column", "place"), len(member))
        tables = {k: blank(v + 2) for k, v in (lengths | {"slot": pattern.count}).items()}
        L = Structure(node=node, **sizes, **tables)
        most_narrow = _most_narrow(nodes - head)
        L.wide_count = routines.call(structure.list_entries, L, start, member, step, most_narrow)
        L.lines = padded(int(L.start[head]))
        L.tail = L.lines + (L.wide_count + -L.wide_count % PANEL) * L.pitch
        routines.call(structure.sort_columns, L, blank(head))
        routines.call(structure.find_slots, L, *pattern.narrow_positions, step)
        return L


def analysis_of(pattern: Pattern) -> Analysis:
    if "analysis" not in pattern.tables:
        pattern.tables["analysis"] = Analysis(pattern)
    return pattern.tables["analysis"]
