"""Where L has entries. Nodes are numbered by their steps.

The first `head` columns are sparse. The rest are the tail, which is stored as a dense square. A
column of the head is *wide* if it is nearly full in the tail's rows, and keeps those as a line.
"""

from lpx._fused.language import Ints, Record, fill

NARROW = -1


class Structure(Record):
    nodes: int
    # A's columns and entries.
    columns: int
    entries: int
    head: int
    # The length of a line, and where the wide columns' lines and the tail's begin, after the
    # listed entries.
    pitch: int
    lines: int
    tail: int
    # Each step's node, and whether it comes before one of its neighbours in K.
    node: Ints
    is_early: Ints
    # The wide columns, and the number of each column's line.
    wide_count: int
    wide: Ints
    line: Ints
    # The listed entries by columns, each in order, with their rows and columns.
    start: Ints
    row: Ints
    owner: Ints
    # The same by rows: each entry's column, and its place there.
    row_start: Ints
    column: Ints
    place: Ints
    # Where each of A's entries goes.
    slot: Ints


def list_entries(L: Structure, start: Ints, member: Ints, step: Ints, most_narrow: int) -> int:
    """From the nodes in each column. It gives the number of wide ones."""
    end, count = 0, 0
    for j in range(L.head):
        in_tail = 0
        for at in range(start[j], start[j + 1]):
            in_tail += int(step[member[at]] >= L.head)
        is_wide = in_tail > most_narrow
        L.start[j], L.line[j], L.wide[count] = end, count if is_wide else NARROW, j
        limit, count = L.head if is_wide else L.nodes, count + int(is_wide)
        for at in range(start[j], start[j + 1]):
            L.row[end], L.owner[end] = step[member[at]], j
            end += int(step[member[at]] < limit)
    L.start[L.head] = end
    return count


def sort_columns(L: Structure, cursor: Ints) -> None:
    """By transposing twice, which also gives the rows."""
    count = L.start[L.head]
    fill(L.row_start, L.nodes + 2, 0)
    for at in range(count):
        L.row_start[L.row[at] + 2] += 1
    for i in range(L.nodes):
        L.row_start[i + 2] += L.row_start[i + 1]
    for at in range(count):
        i = L.row[at] + 1
        L.column[L.row_start[i]], L.place[L.row_start[i]] = L.owner[at], i - 1
        L.row_start[i] += 1
    for j in range(L.head):
        cursor[j] = L.start[j]
    for at in range(count):
        j = L.column[at]
        L.row[cursor[j]], L.place[at] = L.place[at], cursor[j]
        cursor[j] += 1


def find_slots(L: Structure, rows: Ints, columns: Ints, step: Ints) -> None:
    fill(L.is_early, L.nodes, 0)
    for e in range(L.entries):
        one, other = step[columns[e]], step[L.columns + rows[e]]
        j, i = min(one, other), max(one, other)
        L.is_early[j] = 1
        if j >= L.head:
            L.slot[e] = L.tail + (j - L.head) * L.pitch + i - L.head
        elif i >= L.head and L.line[j] != NARROW:
            L.slot[e] = L.lines + L.line[j] * L.pitch + i - L.head
        else:
            at, count = L.start[j], L.start[j + 1] - L.start[j]
            while count > 1:
                half = count // 2
                at, count = at + half * int(L.row[at + half] <= i), count - half
            L.slot[e] = at
