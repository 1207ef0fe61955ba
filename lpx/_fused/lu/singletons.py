"""The pivots that need no arithmetic. What they leave of the matrix is its nucleus.

Column singletons take the first steps and row singletons the last, so that B is block triangular.
"""

from lpx._fused.language import Arena, Floats, Ints, Record, fill, floats, ints
from lpx._fused.lu.lines import SlackMatrix

ACTIVE = -1


class Pivots(Record):
    """Gaussian elimination on some of K's columns, the candidates, as far as it has come."""

    # No pivot may be smaller.
    least: float
    # The steps before `front` and from `back` on are taken. The nucleus starts at `nucleus`.
    front: int
    back: int
    nucleus: int
    # Of each step.
    row: Ints
    column: Ints
    value: Floats
    # Of each row. It is ACTIVE until it has one.
    step: Ints
    # The entries in active rows and columns. A column with none is not, or no longer, a candidate.
    row_count: Ints
    column_count: Ints
    # The numbers of a row's active columns, joined by exclusive or. Of a singleton, that column.
    row_columns: Ints
    queue: Ints


def create_pivots(pivots: Pivots, arena: Arena, m: int, n: int) -> None:
    pivots.row, pivots.column, pivots.value = ints(arena, m), ints(arena, m), floats(arena, m)
    pivots.step, pivots.row_count = ints(arena, m), ints(arena, m)
    pivots.row_columns, pivots.queue = ints(arena, m), ints(arena, n + m + 1)
    pivots.column_count = ints(arena, n + m)


def take_pivot(pivots: Pivots, step: int, i: int, j: int, value: float) -> None:
    pivots.row[step], pivots.column[step], pivots.value[step] = i, j, value
    pivots.step[i] = step


def column_singletons(pivots: Pivots, K: SlackMatrix, candidates: Ints, count: int) -> None:
    """Slacks go first, so that a row whose slack is a candidate has it."""
    rows, columns, counts, queue = K.rows, K.columns, pivots.column_count, pivots.queue
    fill(pivots.step, K.m, ACTIVE)
    fill(counts, K.n + K.m, 0)
    first = last = 0
    for k in range(count):
        j = candidates[k]
        counts[j] = columns.start[j + 1] - columns.start[j]
        queue[last] = j
        last += int(j >= K.n)
    for k in range(count):
        j = candidates[k]
        queue[last] = j
        last += int(counts[j] == 1) * int(j < K.n)

    pivots.front = 0
    while first < last:
        j = queue[first]
        first += 1
        if counts[j] == 0:
            continue
        at, counts[j] = columns.start[j], 0
        while pivots.step[columns.index[at]] != ACTIVE:
            at += 1
        if abs(columns.value[at]) >= pivots.least:
            i = columns.index[at]
            take_pivot(pivots, pivots.front, i, j, columns.value[at])
            pivots.front += 1
            for across in range(rows.start[i], rows.start[i + 1]):
                other = rows.index[across]
                counts[other] = max(counts[other] - 1, 0)
                queue[last] = other
                last += int(counts[other] == 1)
    pivots.nucleus = pivots.front


def row_singletons(pivots: Pivots, K: SlackMatrix, candidates: Ints, count: int) -> None:
    columns, counts, queue = K.columns, pivots.row_count, pivots.queue
    fill(counts, K.m, 0)
    fill(pivots.row_columns, K.m, 0)
    for k in range(count):
        j = candidates[k]
        if pivots.column_count[j] > 0:
            for at in range(columns.start[j], columns.start[j + 1]):
                i = columns.index[at]
                counts[i] += int(pivots.step[i] == ACTIVE)
                pivots.row_columns[i] ^= j
    first = last = 0
    for i in range(K.m):
        queue[last] = i
        last += int(counts[i] == 1)

    pivots.back = K.m
    while first < last:
        i = queue[first]
        first += 1
        if counts[i] != 1:
            continue
        j = pivots.row_columns[i]
        pivots.column_count[j] = 0
        for at in range(columns.start[j], columns.start[j + 1]):
            other = columns.index[at]
            counts[other] = max(counts[other] - 1, 0)
            pivots.row_columns[other] ^= j
            queue[last] = other
            last += int(counts[other] == 1)
            if other == i and abs(columns.value[at]) >= pivots.least:
                pivots.back -= 1
                take_pivot(pivots, pivots.back, i, j, columns.value[at])
