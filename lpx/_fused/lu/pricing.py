"""Kᵀy for a y that has filled in, with A's columns in sliced ELLPACK form.

A slice is four columns of about one length, whose entries are interleaved and padded with zeros.
Their sums do not wait for each other, and memory is read in order.
"""

from lpx._fused.language import Arena, Floats, Ints, Record, floats, ints
from lpx._fused.lu.lines import SlackMatrix

SLICE = 4


class Slices(Record):
    count: int
    start: Ints
    row: Ints
    value: Floats
    # For each column of K, where its price is left.
    slot: Ints


def slices_bytes(m: int, n: int, entries: int) -> int:
    return 12 * (entries + SLICE * m) + 5 * n + 4 * m + 512


def create_slices(slices: Slices, arena: Arena, K: SlackMatrix) -> None:
    starts, count = K.columns.start, (K.n + SLICE - 1) // SLICE
    slices.count, slices.start, slices.slot = count, ints(arena, count + 1), ints(arena, K.n + K.m)
    slot, slices.start[0] = 0, 0
    for k in range(K.n + K.m):
        j = K.by_length[k]
        slices.slot[j] = K.m + slot if j < K.n else j - K.n
        if j < K.n and slot % SLICE == 0:
            longest = starts[j + 1] - starts[j]
            slices.start[slot // SLICE + 1] = slices.start[slot // SLICE] + SLICE * longest
        slot += int(j < K.n)
    total = slices.start[count]
    slices.row, slices.value = ints(arena, total), floats(arena, total)
    for at in range(total):
        slices.row[at], slices.value[at] = 0, 0.0
    for j in range(K.n):
        slot = slices.slot[j] - K.m
        at = slices.start[slot // SLICE] + slot % SLICE
        for entry in range(starts[j], starts[j + 1]):
            slices.row[at], slices.value[at] = K.columns.index[entry], K.columns.value[entry]
            at += SLICE


def price_columns(slices: Slices, m: int, y: Floats) -> None:
    """−Aᵀy, in the columns' slots. Those follow y, which is the slacks' prices."""
    row, value, at = slices.row, slices.value, 0
    for k in range(slices.count):
        first = second = third = fourth = 0.0
        while at < slices.start[k + 1]:
            first -= value[at] * y[row[at]]
            second -= value[at + 1] * y[row[at + 1]]
            third -= value[at + 2] * y[row[at + 2]]
            fourth -= value[at + 3] * y[row[at + 3]]
            at += SLICE
        slot = m + SLICE * k
        y[slot], y[slot + 1], y[slot + 2], y[slot + 3] = first, second, third, fourth
