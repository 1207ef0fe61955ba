"""Where L has entries. Nodes are numbered by their steps.

The first `head` columns are sparse. The rest are the tail, which is stored as a dense square.
"""

from lpx._fused.language import Ints, Record, fill


class Structure(Record):
    nodes: int
    # A's columns and entries.
    columns: int
    entries: int
    head: int
    # The head's entries, and the length of the tail's lines, both rounded up.
    filled: int
    pitch: int
    # Each step's node, and whether it comes before one of its neighbours in K.
    node: Ints
    is_early: Ints
    # The head by columns, each in order, with each entry's row and column. A column's entries in
    # the tail's rows begin at its split.
    start: Ints
    split: Ints
    row: Ints
    owner: Ints
    # The same by rows: each entry's column, and its place there.
    row_start: Ints
    column: Ints
    place: Ints
    # Where each of A's entries goes, in the head or after it in the tail.
    slot: Ints


def sort_columns(L: Structure) -> None:
    """By transposing twice, which also gives the rows."""
    fill(L.row_start, L.nodes + 2, 0)
    for at in range(L.start[L.head]):
        L.row_start[L.row[at] + 2] += 1
    for i in range(L.nodes):
        L.row_start[i + 2] += L.row_start[i + 1]
    for j in range(L.head):
        L.split[j] = L.start[j]
        for at in range(L.start[j], L.start[j + 1]):
            i = L.row[at] + 1
            L.column[L.row_start[i]] = j
            L.row_start[i] += 1
    for i in range(L.nodes):
        for at in range(L.row_start[i], L.row_start[i + 1]):
            j = L.column[at]
            L.row[L.split[j]], L.place[at] = i, L.split[j]
            L.split[j] += 1
    for at in range(L.row_start[L.head], L.row_start[L.nodes]):
        L.split[L.column[at]] -= 1


def find_slots(L: Structure, one: Ints, other: Ints) -> None:
    """From the steps of each entry's row and column."""
    fill(L.is_early, L.nodes, 0)
    for e in range(L.entries):
        j, i = min(one[e], other[e]), max(one[e], other[e])
        L.is_early[j] = 1
        if j >= L.head:
            L.slot[e] = L.filled + (j - L.head) * L.pitch + i - L.head
            continue
        at, count = L.start[j], L.start[j + 1] - L.start[j]
        while count > 1:
            half = count // 2
            at, count = at + half * int(L.row[at + half] <= i), count - half
        L.slot[e] = at
