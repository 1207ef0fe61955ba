"""Elimination on the nucleus, by Markowitz's (1957) rule with a threshold (Suhl and Suhl, 1990)."""

from lpx._fused.language import Arena, Floats, Ints, Record, fill, floats, ints
from lpx._fused.lu.lines import SlackMatrix
from lpx._fused.lu.singletons import ACTIVE, Pivots, take_pivot

# A pivot is at least this share of the largest entry in its column.
THRESHOLD = 0.1
# It is sought in so many of the sparsest columns (Zlatev, 1980).
COLUMNS_SEARCHED = 4
# An entry that cancels to this share of what it was is a rounded zero.
CANCELLED = 1e-15
NONE = -1


class Entries(Record):
    """Those of L and U that are off the diagonal, in any order."""

    count: int
    row: Ints
    column: Ints
    value: Floats


class Nucleus(Record):
    """The active submatrix. A line that outgrows its room moves to the end of those in use."""

    capacity: int
    column_start: Ints
    column_room: Ints
    column_rows: Ints
    column_values: Floats
    columns_end: int
    # Rows hold only their pattern.
    row_start: Ints
    row_room: Ints
    row_columns: Ints
    rows_end: int
    # For each count, a doubly linked list of the columns that have it.
    first: Ints
    following: Ints
    preceding: Ints
    listed: int
    # Of each row: its entry of L in this step, and the last update that met it.
    multiplier: Floats
    met: Ints
    updates: int
    # The pivot that `_search` found.
    pivot_column: int
    pivot_at: int
    entries: Entries
    work: int


def create_nucleus(nucleus: Nucleus, arena: Arena, m: int, n: int, capacity: int) -> None:
    nucleus.capacity = capacity
    nucleus.column_start, nucleus.column_room = ints(arena, n + m), ints(arena, n + m)
    nucleus.following, nucleus.preceding = ints(arena, n + m), ints(arena, n + m)
    nucleus.row_start, nucleus.row_room = ints(arena, m), ints(arena, m)
    nucleus.first, nucleus.met = ints(arena, m + 1), ints(arena, m)
    nucleus.multiplier = floats(arena, m)
    nucleus.column_rows, nucleus.row_columns = ints(arena, capacity), ints(arena, capacity)
    nucleus.column_values = floats(arena, capacity)
    entries = nucleus.entries
    entries.row, entries.column = ints(arena, capacity), ints(arena, capacity)
    entries.value = floats(arena, capacity)


def list_entry(entries: Entries, i: int, j: int, value: float) -> None:
    at = entries.count
    entries.row[at], entries.column[at], entries.value[at], entries.count = i, j, value, at + 1


def _link(nucleus: Nucleus, j: int, count: int) -> None:
    following = nucleus.first[count]
    nucleus.following[j], nucleus.preceding[j], nucleus.first[count] = following, NONE, j
    if following != NONE:
        nucleus.preceding[following] = j
    nucleus.listed += 1


def _unlink(nucleus: Nucleus, j: int, count: int) -> None:
    preceding, following = nucleus.preceding[j], nucleus.following[j]
    if preceding == NONE:
        nucleus.first[count] = following
    else:
        nucleus.following[preceding] = following
    if following != NONE:
        nucleus.preceding[following] = preceding
    nucleus.listed -= 1


def _load(nucleus: Nucleus, pivots: Pivots, K: SlackMatrix, candidates: Ints, count: int) -> None:
    end = 0
    for i in range(K.m):
        room = 2 * pivots.row_count[i]
        nucleus.row_start[i], nucleus.row_room[i], pivots.row_count[i] = end, room, 0
        nucleus.multiplier[i], nucleus.met[i] = 0.0, 0
        end += room
    nucleus.rows_end, nucleus.columns_end, nucleus.listed, nucleus.updates = end, 0, 0, 0
    fill(nucleus.first, K.m + 1, NONE)
    for k in range(count):
        j = candidates[k]
        length, end = pivots.column_count[j], nucleus.columns_end
        if length == 0:
            continue
        nucleus.column_start[j], nucleus.column_room[j] = end, 2 * length
        nucleus.columns_end += 2 * length
        _link(nucleus, j, length)
        for at in range(K.columns.start[j], K.columns.start[j + 1]):
            i = K.columns.index[at]
            if pivots.step[i] == ACTIVE:
                nucleus.column_rows[end], nucleus.column_values[end] = i, K.columns.value[at]
                end += 1
                nucleus.row_columns[nucleus.row_start[i] + pivots.row_count[i]] = j
                pivots.row_count[i] += 1


def _leave_row(nucleus: Nucleus, pivots: Pivots, i: int, j: int) -> None:
    at = nucleus.row_start[i]
    pivots.row_count[i] -= 1
    last = at + pivots.row_count[i]
    while nucleus.row_columns[at] != j:
        at += 1
    nucleus.row_columns[at] = nucleus.row_columns[last]


def _retire(nucleus: Nucleus, pivots: Pivots, j: int) -> None:
    start, count = nucleus.column_start[j], pivots.column_count[j]
    _unlink(nucleus, j, count)
    for at in range(start, start + count):
        _leave_row(nucleus, pivots, nucleus.column_rows[at], j)
    pivots.column_count[j] = 0


def _search(nucleus: Nucleus, pivots: Pivots) -> bool:
    """Columns that have no pivot left depend on the earlier ones, and are dropped on the way."""
    best, searched, count, values = 1e300, 0, 0, nucleus.column_values
    while searched < nucleus.listed:
        following = nucleus.first[count]
        while following != NONE:
            j, following = following, nucleus.following[following]
            start, largest = nucleus.column_start[j], 0.0
            for at in range(start, start + count):
                largest = max(largest, abs(values[at]))
            if not pivots.least <= largest < 1e300:
                _retire(nucleus, pivots, j)
                continue
            for at in range(start, start + count):
                size, across = abs(values[at]), pivots.row_count[nucleus.column_rows[at]]
                # Of equally sparse pivots, the largest.
                merit = float((count - 1) * (across - 1)) - 0.5 * size / largest
                if size >= THRESHOLD * largest and merit < best:
                    best, nucleus.pivot_column, nucleus.pivot_at = merit, j, at
            searched += 1
            if searched == COLUMNS_SEARCHED or best <= float(count - 1):
                return True
        count += 1
    return searched > 0


def _join_row(nucleus: Nucleus, pivots: Pivots, i: int, j: int) -> bool:
    count, end = pivots.row_count[i], nucleus.rows_end
    if count == nucleus.row_room[i]:
        if end + 2 * count + 4 > nucleus.capacity:
            return False
        for k in range(count):
            nucleus.row_columns[end + k] = nucleus.row_columns[nucleus.row_start[i] + k]
        nucleus.row_start[i], nucleus.row_room[i] = end, 2 * count + 4
        nucleus.rows_end += 2 * count + 4
    nucleus.row_columns[nucleus.row_start[i] + count], pivots.row_count[i] = j, count + 1
    return True


def _widen_column(nucleus: Nucleus, j: int, count: int, room: int) -> bool:
    start, end = nucleus.column_start[j], nucleus.columns_end
    if end + room > nucleus.capacity:
        return False
    for k in range(count):
        nucleus.column_rows[end + k] = nucleus.column_rows[start + k]
        nucleus.column_values[end + k] = nucleus.column_values[start + k]
    nucleus.column_start[j], nucleus.column_room[j], nucleus.columns_end = end, room, end + room
    return True


def _update_column(nucleus: Nucleus, pivots: Pivots, row: int, j: int, L: int, size: int) -> bool:
    """Its entry in the pivot's row goes to U, and that multiple of L's column is taken from it."""
    rows, values, entries = nucleus.column_rows, nucleus.column_values, nucleus.entries
    start, count = nucleus.column_start[j], pivots.column_count[j]
    _unlink(nucleus, j, count)
    at, count = start, count - 1
    while rows[at] != row:
        at += 1
    u = values[at]
    rows[at], values[at] = rows[start + count], values[start + count]
    if u != 0.0:
        list_entry(entries, row, j, u)
    if u != 0.0 and size > 0:
        nucleus.updates += 1
        nucleus.work += count + size
        update, filling = nucleus.updates, size
        for at in range(start, start + count):
            i = rows[at]
            value = values[at] - u * nucleus.multiplier[i]
            values[at] = value if abs(value) > CANCELLED * abs(values[at]) else 0.0
            nucleus.met[i] = update
            filling -= int(nucleus.multiplier[i] != 0.0)
        if count + filling > nucleus.column_room[j]:
            if not _widen_column(nucleus, j, count, 2 * (count + filling)):
                return False
            start = nucleus.column_start[j]
        for k in range(L, L + size if filling > 0 else L):
            i = entries.row[k]
            if nucleus.met[i] != update:
                if not _join_row(nucleus, pivots, i, j):
                    return False
                rows[start + count], values[start + count] = i, -u * entries.value[k]
                count += 1
    pivots.column_count[j] = count
    _link(nucleus, j, count)
    return True


def eliminate(nucleus: Nucleus, pivots: Pivots, K: SlackMatrix, columns: Ints, count: int) -> bool:
    """For as long as there is a pivot. False if it ends for want of room for the fill."""
    entries = nucleus.entries
    entries.count = nucleus.work = 0
    if pivots.front == pivots.back:
        return True
    _load(nucleus, pivots, K, columns, count)
    # The factors have room for half as many, and the entries outside the nucleus are listed later.
    most = nucleus.capacity // 2 - K.columns.start[K.n + K.m]
    while _search(nucleus, pivots):
        j, L = nucleus.pivot_column, entries.count
        row, pivot = nucleus.column_rows[nucleus.pivot_at], nucleus.column_values[nucleus.pivot_at]
        start = nucleus.column_start[j]
        if L + pivots.column_count[j] + pivots.row_count[row] > most:
            return False
        for at in range(start, start + pivots.column_count[j]):
            i, multiplier = nucleus.column_rows[at], nucleus.column_values[at] / pivot
            if i != row and multiplier != 0.0:
                nucleus.multiplier[i] = multiplier
                list_entry(entries, i, j, multiplier)
        size = entries.count - L
        _retire(nucleus, pivots, j)
        start = nucleus.row_start[row]
        for at in range(start, start + pivots.row_count[row]):
            if not _update_column(nucleus, pivots, row, nucleus.row_columns[at], L, size):
                return False
        for k in range(L, L + size):
            nucleus.multiplier[entries.row[k]] = 0.0
        take_pivot(pivots, pivots.front, row, j, pivot)
        pivots.front += 1
    return True
