"""L and U, and solves with them that skip zeros. Rows and columns are numbered by their steps.

        | U₁₁ U₁₂ U₁₃ |
    B = |     LU  C   |    Column singletons, the nucleus, and row singletons.
        |         U₃₃ |

C is met between L and U, so it is stored with U's columns and with L's rows.
"""

from lpx._fused.lu.language import Arena, Floats, Ints, Record, floats, ints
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
    """A vector's non-zeros."""

    count: int
    index: Ints
    value: Floats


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
            add_entry(lu.U_columns, j, i, value)
        if i > j or nucleus <= i < back <= j:
            add_entry(lu.L_rows, i - nucleus, j, value)
        else:
            add_entry(lu.U_rows, i, j, value)


def _backward(lu: Factors, work: Floats, out: Floats, start: int, stop: int, drop: float) -> None:
    for step in range(stop - 1, start - 1, -1):
        if work[step] != 0.0:
            x, work[step] = work[step] * lu.inverse_pivot[step], 0.0
            if not abs(x) <= drop:
                out[lu.place[step]] = x
                subtract_line(lu.U_columns, step, x, work)


def solve(lu: Factors, work: Floats, out: Floats, drop: float) -> None:
    """B out = work, without entries of up to `drop`. `out` starts as zeros, and `work` ends so."""
    _backward(lu, work, out, lu.back, lu.m, drop)
    for step in range(lu.nucleus, lu.back):
        if work[step] != 0.0:
            subtract_line(lu.L_columns, step - lu.nucleus, work[step], work)
    _backward(lu, work, out, 0, lu.back, drop)


def _forward(lu: Factors, work: Floats, out: Sparse, start: int, stop: int, drop: float) -> None:
    count = out.count
    for step in range(start, stop):
        if work[step] != 0.0:
            y, work[step] = work[step] * lu.inverse_pivot[step], 0.0
            if not abs(y) <= drop:
                out.index[count], out.value[count] = lu.row[step], y
                count += 1
                subtract_line(lu.U_rows, step, y, work)
    out.count = count


def solve_transposed(lu: Factors, work: Floats, out: Sparse, drop: float) -> None:
    """Bᵀ out = work, likewise."""
    out.count = 0
    _forward(lu, work, out, 0, lu.nucleus, drop)
    for step in range(lu.nucleus, lu.back):
        if work[step] != 0.0:
            work[step] *= lu.inverse_pivot[step]
            subtract_line(lu.U_rows, step, work[step], work)
    count = out.count
    for step in range(lu.back - 1, lu.nucleus - 1, -1):
        if work[step] != 0.0:
            y, work[step] = work[step], 0.0
            if not abs(y) <= drop:
                out.index[count], out.value[count] = lu.row[step], y
                count += 1
                subtract_line(lu.L_rows, step - lu.nucleus, y, work)
    out.count = count
    _forward(lu, work, out, lu.back, lu.m, drop)
