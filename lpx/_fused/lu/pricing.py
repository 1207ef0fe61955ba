"""Nᵀy for a y that has filled in, with N's columns in sliced ELLPACK form.

A slice is four columns of about one length, whose entries are interleaved and padded with zeros.
Their sums do not wait for each other, and memory is read in order. A column that joins N later is
priced by itself, until that has cost as much as slicing anew. Either way gives the same sum.
"""

from lpx._fused.language import Arena, Floats, Ints, Record, floats, ints, wide_range
from lpx._fused.lu.lines import SlackMatrix

SLICE = 4
# In entries of the slices: what starting on a line costs, and slicing for each entry or column.
LINE_COST, SLICING_COST = 16, 4
NO_SLOT = -1


class Slices(Record):
    count: int
    start: Ints
    row: Ints
    value: Floats
    # For each column of K, where its price is left.
    slot: Ints
    # Those that have joined N since.
    late: Ints
    late_count: int
    # What they and the ones that have left it add to one pricing, and have added in all.
    waste: int
    spent: int
    # Whether every column of N has a slot, and then how many of A's entries N has.
    is_complete: bool
    entries: int


def slices_bytes(m: int, n: int, entries: int) -> int:
    return 12 * (entries + SLICE * m) + 9 * n + 4 * m + 512


def create_slices(slices: Slices, arena: Arena, K: SlackMatrix) -> None:
    room = K.columns.start[K.n] + SLICE * K.m
    slices.start, slices.slot = ints(arena, K.n // SLICE + 2), ints(arena, K.n + K.m)
    slices.row, slices.value, slices.late = ints(arena, room), floats(arena, room), ints(arena, K.n)
    slices.is_complete = False
    _forget(slices, K)


def _forget(slices: Slices, K: SlackMatrix) -> None:
    """A slack's price is its row's entry of y."""
    slices.count = slices.start[0] = slices.late_count = slices.waste = slices.spent = 0
    for j in wide_range(K.n + K.m):
        slices.slot[j] = NO_SLOT if j < K.n else j - K.n


def _length(K: SlackMatrix, j: int) -> int:
    return K.columns.start[j + 1] - K.columns.start[j] if j < K.n else 0


def _slice(slices: Slices, K: SlackMatrix, place: Ints) -> None:
    _forget(slices, K)
    count, chosen = 0, slices.late
    for k in range(K.n + K.m):
        j = K.by_length[k]
        if j < K.n and place[j] < K.n:
            chosen[count] = j
            count += 1
    slices.count = (count + SLICE - 1) // SLICE
    for k in range(slices.count):
        slices.start[k + 1] = slices.start[k] + SLICE * _length(K, chosen[SLICE * k])
    for at in wide_range(slices.start[slices.count]):
        slices.row[at], slices.value[at] = 0, 0.0
    for k in range(count):
        j, at = chosen[k], slices.start[k // SLICE] + k % SLICE
        slices.slot[j] = K.m + k
        for entry in range(K.columns.start[j], K.columns.start[j + 1]):
            slices.row[at], slices.value[at] = K.columns.index[entry], K.columns.value[entry]
            at += SLICE


def _include(slices: Slices, K: SlackMatrix, j: int) -> None:
    slices.entries += _length(K, j)
    if slices.slot[j] == NO_SLOT:
        slices.slot[j] = K.m + SLICE * slices.count + slices.late_count
        slices.late[slices.late_count] = j
        slices.late_count += 1
        slices.waste += LINE_COST + _length(K, j)


def exchange_columns(slices: Slices, K: SlackMatrix, entering: int, leaving: int) -> None:
    if slices.is_complete:
        _include(slices, K, leaving)
        slices.entries -= _length(K, entering)
        slices.waste += _length(K, entering)


def pricing_cost(slices: Slices, K: SlackMatrix, order: Ints) -> int:
    """It depends on N alone, so that earlier members decide nothing. This completes the slots."""
    if not slices.is_complete:
        slices.is_complete, slices.entries = True, 0
        for place in range(K.n):
            _include(slices, K, order[place])
    return slices.entries + 2 * K.n


def price_columns(slices: Slices, K: SlackMatrix, place: Ints, y: Floats) -> None:
    """−Nᵀy, in the columns' slots. Those follow y, which is the slacks' prices."""
    slices.spent += slices.waste
    if slices.spent > SLICING_COST * (slices.entries + K.n + K.m):
        _slice(slices, K, place)
    row, value, at = slices.row, slices.value, 0
    for k in range(slices.count):
        first = second = third = fourth = 0.0
        while at < slices.start[k + 1]:
            first -= value[at] * y[row[at]]
            second -= value[at + 1] * y[row[at + 1]]
            third -= value[at + 2] * y[row[at + 2]]
            fourth -= value[at + 3] * y[row[at + 3]]
            at += SLICE
        slot = K.m + SLICE * k
        y[slot], y[slot + 1], y[slot + 2], y[slot + 3] = first, second, third, fourth
    for k in range(slices.late_count):
        j, price = slices.late[k], 0.0
        for at in range(K.columns.start[j], K.columns.start[j + 1]):
            price -= K.columns.value[at] * y[K.columns.index[at]]
        y[slices.slot[j]] = price
