"""Factorising K and solving with it: what a kernel calls.

A factor holds four vectors by steps, then the head's entries, the tail, and a panel.
"""

from lpx._fused.language import Floats, after, clear, wide_range
from lpx._fused.ldl import dense
from lpx._fused.ldl.dense import PANEL, WIDTH
from lpx._fused.ldl.structure import Structure

# Inverse pivots, pivots, the sums of the magnitudes of their terms, and room for a column.
_INVERSE, _PIVOT, _SIZE, _WORK, _ENTRIES = range(5)
# So many of the tail's lines stay in the cache while all the earlier ones pass.
_BLOCK = 32


def padded(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


def factor_length(L: Structure) -> int:
    return _ENTRIES * padded(L.nodes) + L.filled + (L.pitch + PANEL) * L.pitch


def _part(L: Structure, factor: Floats, number: int) -> Floats:
    return after(factor, number * padded(L.nodes))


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
        sizes[j] = size
        inverse = _inverse(L, factor, j, pivot, floor, eps)
        for at in range(L.start[j], L.start[j + 1]):
            value[at], work[L.row[at]] = (value[at] + work[L.row[at]]) * inverse, 0.0


def _update_tail(L: Structure, factor: Floats) -> None:
    """By the head. Columns that are nearly full there are gathered into panels."""
    pivots, sizes = _part(L, factor, _PIVOT), _part(L, factor, _SIZE)
    value, scales = _part(L, factor, _ENTRIES), _part(L, factor, _WORK)
    tail, pitch, side, used = after(value, L.filled), L.pitch, L.nodes - L.head, 0
    panel = after(tail, pitch * pitch)
    for j in range(L.head):
        first, stop = L.split[j], L.start[j + 1]
        is_full = 4 * (stop - first) > side + WIDTH
        clear(after(panel, used * pitch), pitch if is_full else 0)
        for at in range(first, stop):
            i, multiple = L.row[at] - L.head, value[at] * pivots[j]
            sizes[L.row[at]] += abs(multiple * value[at])
            if is_full:
                panel[used * pitch + i] = value[at]
                continue
            line = i * pitch - L.head
            for below in range(at, stop):
                tail[line + L.row[below]] -= multiple * value[below]
        scales[used], used = pivots[j], used + int(is_full)
        if used == PANEL:
            dense.subtract_panel(tail, pitch, 0, side, panel, scales)
            used = 0
    if used > 0:
        clear(after(scales, used), PANEL - used)
        dense.subtract_panel(tail, pitch, 0, side, panel, scales)


def _finish_line(L: Structure, factor: Floats, j: int, floor: Floats, eps: float) -> None:
    """Line j of the tail, which then updates the rest of its panel."""
    pitch, tail = L.pitch, after(_part(L, factor, _ENTRIES), L.filled)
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
    tail, pivots = after(_part(L, factor, _ENTRIES), L.filled), _part(L, factor, _PIVOT)
    pitch, side, first = L.pitch, L.nodes - L.head, 0
    while first < side:
        stop, j = min(first + _BLOCK, side), 0
        while j < stop:
            for k in range(max(j, first), min(j + PANEL, stop)):
                _finish_line(L, factor, k, floor, eps)
            panel, scales = after(tail, j * pitch), after(pivots, L.head + j)
            j += PANEL
            dense.subtract_panel(tail, pitch, max(j, first), stop, panel, scales)
        first = stop


def factorise(
    factor: Floats, entries: Floats, diagonal: Floats, floor: Floats, eps: Floats, L: Structure
) -> None:
    """The pivot of a node that comes before one of its neighbours is no smaller than its floor."""
    pivots, sizes, value = (
        _part(L, factor, _PIVOT),
        _part(L, factor, _SIZE),
        _part(L, factor, _ENTRIES),
    )
    clear(_part(L, factor, _WORK), factor_length(L) - _WORK * padded(L.nodes))
    for j in range(L.nodes):
        pivots[j], sizes[j] = diagonal[L.node[j]], abs(diagonal[L.node[j]])
    for j in range(L.nodes - L.head):
        value[L.filled + j * L.pitch + j] = pivots[L.head + j]
    for e in range(L.entries):
        value[L.slot[e]] = entries[e]
    _factorise_head(L, factor, floor, eps[0])
    _update_tail(L, factor)
    _factorise_tail(L, factor, floor, eps[0])


def substitute(out: Floats, factor: Floats, rhs: Floats, L: Structure) -> None:
    """`out` has twice the length of `rhs`, and begins with K⁻¹ times it."""
    x, value, side = after(out, L.nodes), _part(L, factor, _ENTRIES), L.nodes - L.head
    for j in range(L.nodes):
        x[j] = rhs[L.node[j]]
    # One loop over all the entries spares a misprediction for each column.
    for at in range(L.start[L.head]):
        x[L.row[at]] -= value[at] * x[L.owner[at]]
    tail, rest = after(value, L.filled), after(x, L.head)
    dense.forward(tail, L.pitch, side, rest)
    dense.backward(tail, L.pitch, side, rest, after(factor, L.head))
    for j in range(L.head - 1, -1, -1):
        total = x[j] * factor[j]
        for at in range(L.start[j], L.start[j + 1]):
            total -= value[at] * x[L.row[at]]
        x[j] = total
    for j in range(L.nodes):
        out[L.node[j]] = x[j]
