"""Factorising K and solving with it: what a kernel calls.

A factor holds four vectors by steps, then the listed entries, the wide lines and the tail.
"""

from lpx._fused.language import Floats, after, clear, wide_range
from lpx._fused.ldl import dense
from lpx._fused.ldl.dense import PANEL, WIDTH
from lpx._fused.ldl.structure import NARROW, Structure

# Inverse pivots, pivots, the sums of the magnitudes of their terms, and room for a column.
_INVERSE, _PIVOT, _SIZE, _WORK, _ENTRIES = range(5)
# So many of the tail's lines stay in the cache while all the earlier ones pass.
_BLOCK = 32


def padded(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


def factor_length(L: Structure) -> int:
    return _ENTRIES * padded(L.nodes + WIDTH) + L.tail + L.pitch * L.pitch


def _part(L: Structure, factor: Floats, number: int) -> Floats:
    return after(factor, number * padded(L.nodes + WIDTH))


def _inverse(
    L: Structure, factor: Floats, j: int, pivot: float, floor: Floats, eps: float
) -> float:
    """A pivot gains more than its rounding. If it is lost even so, its node is dropped."""
    node, size = L.node[j], _part(L, factor, _SIZE)[j]
    sign = -1.0 if node < L.columns else 1.0
    pivot = max(sign * pivot + 2.0 * eps * size, floor[node] * float(L.is_early[j]))
    is_usable = pivot > 0.5 * eps * size
    factor[j] = sign / pivot if is_usable else 0.0
    _part(L, factor, _PIVOT)[j] = sign * pivot if is_usable else 0.0
    return factor[j]


def _line(L: Structure, factor: Floats, number: int) -> Floats:
    return after(_part(L, factor, _ENTRIES), L.lines + number * L.pitch)


def _finish_wide(L: Structure, factor: Floats, j: int) -> None:
    work, sizes = after(_part(L, factor, _WORK), L.head), after(_part(L, factor, _SIZE), L.head)
    line, inverse = _line(L, factor, L.line[j]), factor[j]
    for i in wide_range(L.pitch):
        entry = line[i] + work[i]
        line[i], work[i], sizes[i] = entry * inverse, 0.0, sizes[i] + abs(entry * inverse * entry)


def _factorise_head(L: Structure, factor: Floats, floor: Floats, eps: float) -> None:
    """Each column is brought up to date from those on its left."""
    pivots, sizes = _part(L, factor, _PIVOT), _part(L, factor, _SIZE)
    work, value = _part(L, factor, _WORK), _part(L, factor, _ENTRIES)
    for j in range(L.head):
        pivot, size = pivots[j], sizes[j]
        for at in range(L.row_start[j], L.row_start[j + 1]):
            k, place = L.column[at], L.place[at]
            multiple = value[place] * pivots[k]
            pivot, size = pivot - multiple * value[place], size + abs(multiple * value[place])
            for below in range(place + 1, L.start[k + 1]):
                work[L.row[below]] -= multiple * value[below]
            if L.line[k] != NARROW:
                dense.subtract(after(work, L.head), multiple, _line(L, factor, L.line[k]), L.pitch)
        sizes[j] = size
        inverse = _inverse(L, factor, j, pivot, floor, eps)
        for at in range(L.start[j], L.start[j + 1]):
            value[at], work[L.row[at]] = (value[at] + work[L.row[at]]) * inverse, 0.0
        if L.line[j] != NARROW:
            _finish_wide(L, factor, j)


def _update_tail(L: Structure, factor: Floats) -> None:
    """By the head. The last panel is filled up with lines of zeros."""
    pivots, sizes = _part(L, factor, _PIVOT), _part(L, factor, _SIZE)
    value, scales = _part(L, factor, _ENTRIES), _part(L, factor, _WORK)
    tail, side = after(value, L.tail), L.nodes - L.head
    for by_rows in range(L.row_start[L.head], L.row_start[L.nodes]):
        j, at = L.column[by_rows], L.place[by_rows]
        line, multiple = (L.row[at] - L.head) * L.pitch - L.head, value[at] * pivots[j]
        sizes[L.row[at]] += abs(multiple * value[at])
        for below in range(at, L.start[j + 1]):
            tail[line + L.row[below]] -= multiple * value[below]
    for k in range(L.wide_count):
        scales[k] = pivots[L.wide[k]]
    for first in range(0, side, _BLOCK):
        for k in range(0, L.wide_count, PANEL):
            panel, stop = _line(L, factor, k), min(first + _BLOCK, side)
            dense.subtract_panel(tail, L.pitch, first, stop, panel, after(scales, k))


def _finish_line(L: Structure, factor: Floats, j: int, floor: Floats, eps: float) -> None:
    """Line j of the tail, which then updates the rest of its panel."""
    pitch, tail = L.pitch, after(_part(L, factor, _ENTRIES), L.tail)
    line, count = after(tail, j * pitch + j), pitch - j
    inverse = _inverse(L, factor, L.head + j, line[0], floor, eps)
    for k in range(1, PANEL - j % PANEL):
        target = after(line, k * pitch + k)
        dense.subtract(target, line[k] * inverse, after(line, k), count - k)
    sizes = after(_part(L, factor, _SIZE), L.head + j)
    for k in wide_range(L.nodes - L.head - j):
        sizes[k] += abs(line[k] * (line[k] * inverse))
        line[k] *= inverse


def _factorise_tail(L: Structure, factor: Floats, floor: Floats, eps: float) -> None:
    tail, pivots = after(_part(L, factor, _ENTRIES), L.tail), _part(L, factor, _PIVOT)
    pitch, side = L.pitch, L.nodes - L.head
    for first in range(0, side, _BLOCK):
        stop = min(first + _BLOCK, side)
        for j in range(0, stop, PANEL):
            for k in range(max(j, first), min(j + PANEL, stop)):
                _finish_line(L, factor, k, floor, eps)
            panel, scales = after(tail, j * pitch), after(pivots, L.head + j)
            dense.subtract_panel(tail, pitch, max(j + PANEL, first), stop, panel, scales)


def factorise(
    factor: Floats, entries: Floats, diagonal: Floats, floor: Floats, eps: Floats, L: Structure
) -> None:
    """The pivot of a node that comes before one of its neighbours is no smaller than its floor."""
    pivots, sizes, value = (
        _part(L, factor, _PIVOT),
        _part(L, factor, _SIZE),
        _part(L, factor, _ENTRIES),
    )
    clear(_part(L, factor, _WORK), factor_length(L) - _WORK * padded(L.nodes + WIDTH))
    for j in range(L.nodes):
        pivots[j], sizes[j] = diagonal[L.node[j]], abs(diagonal[L.node[j]])
    for j in range(L.nodes - L.head):
        value[L.tail + j * L.pitch + j] = pivots[L.head + j]
    for e in range(L.entries):
        value[L.slot[e]] = entries[e]
    _factorise_head(L, factor, floor, eps[0])
    _update_tail(L, factor)
    _factorise_tail(L, factor, floor, eps[0])


def substitute(out: Floats, factor: Floats, rhs: Floats, L: Structure) -> None:
    """`out` has twice the length of `rhs` and WIDTH more, and begins with K⁻¹ times it.

    One loop over all the listed entries spares a misprediction for each column.
    """
    x, value, side = after(out, L.nodes), _part(L, factor, _ENTRIES), L.nodes - L.head
    tail, rest = after(value, L.tail), after(x, L.head)
    clear(after(x, L.nodes), WIDTH)
    for j in range(L.nodes):
        x[j] = rhs[L.node[j]]
    for at in range(L.start[L.head]):
        x[L.row[at]] -= value[at] * x[L.owner[at]]
    clear(after(out, L.wide_count), min(PANEL, L.nodes - L.wide_count))
    for k in range(L.wide_count):
        out[k] = x[L.wide[k]]
    for k in range(0, L.wide_count, PANEL):
        dense.subtract_lines(rest, after(out, k), _line(L, factor, k), L.pitch)
    dense.forward(tail, L.pitch, side, rest)
    for j in wide_range(L.nodes):
        x[j] *= factor[j]
    dense.backward(tail, L.pitch, side, rest)
    for k in range(L.wide_count):
        x[L.wide[k]] -= dense.dot(_line(L, factor, k), rest, L.pitch)
    for at in range(L.start[L.head] - 1, -1, -1):
        x[L.column[at]] -= value[L.place[at]] * x[L.row[L.place[at]]]
    for j in range(L.nodes):
        out[L.node[j]] = x[j]
