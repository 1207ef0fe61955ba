"""L and U, and solves with them that skip zeros. Rows and columns are numbered by their steps.

        | U₁₁ U₁₂ U₁₃ |
    B = |     LU  C   |    Column singletons, the nucleus, and row singletons.
        |         U₃₃ |

C is met between L and U, so it is stored with U's columns and with L's rows. Each column
of U and C is stored divided by its pivot.
"""

from lpx._fused.language import Arena, Floats, Ints, Record, floats, ints
from lpx._fused.lu.lines import (
    Lines,
    SlackMatrix,
    add_entry,
    begin_counting,
    count_entry,
    make_room,
    subtract_line,
)
from lpx._fused.lu.markowitz import Entries, list_entry
from lpx._fused.lu.singletons import Pivots


class Factors(Record):
    m: int
    # The nucleus's first step, and the one after its last.
    nucleus: int
    back: int
    # Each step's row of K, and its column's place in the basis. And their inverses.
    row: Ints
    place: Ints
    step_of_row: Ints
    step_of_place: Ints
    inverse_pivot: Floats
    U_columns: Lines
    U_rows: Lines
    L_columns: Lines
    L_rows: Lines
    # What factorising took, in units of one entry of an update.
    cost: int


class Sparse(Record):
    """A vector that a solve works on. Entries of up to `drop` may be set to zero.

    It lists the non-zeros, some of them twice, until there are `most`. From then on testing for
    zeros would cost more than it saves, and every entry of the factors is applied.
    """

    value: Floats
    drop: float
    index: Ints
    count: int
    most: int


def _list_outside(entries: Entries, pivots: Pivots, K: SlackMatrix) -> None:
    """Outside the nucleus, the entries are K's own."""
    for step in range(K.m):
        j = pivots.column[step]
        above = pivots.nucleus if pivots.nucleus <= step < pivots.back else step
        for at in range(K.columns.start[j], K.columns.start[j + 1]):
            row = pivots.step[K.columns.index[at]]
            if row < above:
                list_entry(entries, row, step, K.columns.value[at])


def assemble(
    lu: Factors, arena: Arena, pivots: Pivots, entries: Entries, K: SlackMatrix, place: Ints
) -> None:
    """After m pivots. `place` is of each column of K, and counts the basic ones from n."""
    m, nucleus, back = K.m, pivots.nucleus, pivots.back
    lu.m, lu.nucleus, lu.back = m, nucleus, back
    lu.row, lu.place, lu.inverse_pivot = ints(arena, m), ints(arena, m), floats(arena, m)
    lu.step_of_row, lu.step_of_place = ints(arena, m), ints(arena, m)
    for step in range(m):
        i, at = pivots.row[step], place[pivots.column[step]] - K.n
        lu.row[step], lu.place[step], lu.inverse_pivot[step] = i, at, 1.0 / pivots.value[step]
        lu.step_of_row[i] = lu.step_of_place[at] = step
    for k in range(entries.count):
        entries.row[k] = pivots.step[entries.row[k]]
        entries.column[k] = lu.step_of_place[place[entries.column[k]] - K.n]
    _list_outside(entries, pivots, K)

    begin_counting(lu.U_columns, arena, m)
    begin_counting(lu.U_rows, arena, m)
    begin_counting(lu.L_columns, arena, back - nucleus)
    begin_counting(lu.L_rows, arena, back - nucleus)
    for k in range(entries.count):
        i, j = entries.row[k], entries.column[k]
        if i > j:
            count_entry(lu.L_columns, j - nucleus)
        else:
            count_entry(lu.U_columns, j)
        if i > j or nucleus <= i < back <= j:
            count_entry(lu.L_rows, i - nucleus)
        else:
            count_entry(lu.U_rows, i)
    make_room(lu.U_columns, arena, m)
    make_room(lu.U_rows, arena, m)
    make_room(lu.L_columns, arena, back - nucleus)
    make_room(lu.L_rows, arena, back - nucleus)
    for k in range(entries.count):
        i, j, value = entries.row[k], entries.column[k], entries.value[k]
        if i > j:
            add_entry(lu.L_columns, j - nucleus, i, value)
        else:
            value *= lu.inverse_pivot[j]
            add_entry(lu.U_columns, j, i, value)
        if i > j or nucleus <= i < back <= j:
            add_entry(lu.L_rows, i - nucleus, j, value)
        else:
            add_entry(lu.U_rows, i, j, value)


def _ascending(lines: Lines, first: int, work: Sparse, start: int, stop: int) -> None:
    """Substitution. Line k is that of step `first + k`."""
    value, step, count = work.value, start, work.count
    while step < stop and count < work.most:
        if value[step] != 0.0:
            count = _substitute(lines, first, work, step, count)
        step += 1
    work.count = count
    for at in range(lines.start[step - first], lines.start[stop - first]):
        value[lines.index[at]] -= lines.value[at] * value[first + lines.line[at]]


def _descending(lines: Lines, first: int, work: Sparse, start: int, stop: int) -> None:
    value, step, count = work.value, stop, work.count
    while step > start and count < work.most:
        step -= 1
        if value[step] != 0.0:
            count = _substitute(lines, first, work, step, count)
    work.count = count
    for at in range(lines.start[step - first] - 1, lines.start[start - first] - 1, -1):
        value[lines.index[at]] -= lines.value[at] * value[first + lines.line[at]]


def _substitute(lines: Lines, first: int, work: Sparse, step: int, count: int) -> int:
    if abs(work.value[step]) <= work.drop:
        work.value[step] = 0.0
        return count
    work.index[count] = step
    subtract_line(lines, step - first, work.value[step], work.value)
    return count + 1


def solve(lu: Factors, work: Sparse) -> None:
    """With B D⁻¹, where D holds the pivots."""
    _descending(lu.U_columns, 0, work, lu.back, lu.m)
    _ascending(lu.L_columns, lu.nucleus, work, lu.nucleus, lu.back)
    _descending(lu.U_columns, 0, work, 0, lu.back)


def solve_transposed(lu: Factors, work: Sparse) -> None:
    _ascending(lu.U_rows, 0, work, 0, lu.back)
    _descending(lu.L_rows, lu.nucleus, work, lu.nucleus, lu.back)
    _ascending(lu.U_rows, 0, work, lu.back, lu.m)
