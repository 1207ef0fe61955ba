"""Sparse matrices in compressed form, and the matrix K."""

from lpx._fused.language import Arena, Floats, Ints, Record, fill, floats, ints


class Lines(Record):
    """Rows or columns. The entries of line k are those from `start[k]` to `start[k + 1]`."""

    start: Ints
    line: Ints
    index: Ints
    value: Floats


def begin_counting(lines: Lines, arena: Arena, count: int) -> None:
    """Lines are built by a counting sort: `count_entry`, `make_room`, and then `add_entry`."""
    lines.start = ints(arena, count + 2)
    fill(lines.start, count + 2, 0)


def count_entry(lines: Lines, line: int) -> None:
    lines.start[line + 2] += 1


def make_room(lines: Lines, arena: Arena, count: int) -> None:
    total = 0
    for k in range(2, count + 2):
        total += lines.start[k]
        lines.start[k] = total
    lines.line, lines.index = ints(arena, total), ints(arena, total)
    lines.value = floats(arena, total)


def add_entry(lines: Lines, line: int, index: int, value: float) -> None:
    at = lines.start[line + 1]
    lines.start[line + 1] = at + 1
    lines.line[at], lines.index[at], lines.value[at] = line, index, value


def subtract_line(lines: Lines, line: int, multiple: float, target: Floats) -> None:
    for at in range(lines.start[line], lines.start[line + 1]):
        target[lines.index[at]] -= multiple * lines.value[at]


def list_non_zeros(vector: Floats, size: int, listed: Ints, end: int) -> int:
    """From `end` on, with one place to spare. It gives the new end, and has no branch to guess."""
    for k in range(size):
        listed[end] = k
        end += int(vector[k] != 0.0)
    return end


class SlackMatrix(Record):
    """K = [A, −I], both ways. Column n + i is the slack of row i."""

    m: int
    n: int
    rows: Lines
    columns: Lines
    # The columns, longest first. A loop over them in this order has few surprises for a processor.
    by_length: Ints


def _sort_by_length(K: SlackMatrix, arena: Arena) -> None:
    starts, places = K.columns.start, ints(arena, K.m + 2)
    K.by_length = ints(arena, K.n + K.m)
    fill(places, K.m + 2, 0)
    for j in range(K.n + K.m):
        places[K.m + 1 - (starts[j + 1] - starts[j])] += 1
    for k in range(K.m + 1):
        places[k + 1] += places[k]
    for j in range(K.n + K.m):
        k = K.m - (starts[j + 1] - starts[j])
        K.by_length[places[k]] = j
        places[k] += 1


def load(K: SlackMatrix, arena: Arena, count: int, row: Ints, column: Ints, value: Floats) -> None:
    """From A's entries, without the zeros."""
    m, n = K.m, K.n
    begin_counting(K.rows, arena, m)
    begin_counting(K.columns, arena, n + m)
    for k in range(count):
        if value[k] != 0.0:
            count_entry(K.rows, row[k])
            count_entry(K.columns, column[k])
    for i in range(m):
        count_entry(K.rows, i)
        count_entry(K.columns, n + i)
    make_room(K.rows, arena, m)
    make_room(K.columns, arena, n + m)
    for k in range(count):
        if value[k] != 0.0:
            add_entry(K.rows, row[k], column[k], value[k])
            add_entry(K.columns, column[k], row[k], value[k])
    for i in range(m):
        add_entry(K.rows, i, n + i, -1.0)
        add_entry(K.columns, n + i, i, -1.0)
    _sort_by_length(K, arena)
