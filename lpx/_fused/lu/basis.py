"""K = [B, N] with B's factors: what a kernel calls. A result, and each operand, is an array."""

from lpx._fused.language import (
    Arena,
    Floats,
    Ints,
    Record,
    clear,
    fill,
    floats,
    ints,
    records,
    wide_range,
)
from lpx._fused.lu import pricing, updates
from lpx._fused.lu.factors import Factors, Sparse, assemble, solve, solve_transposed
from lpx._fused.lu.lines import SlackMatrix, list_non_zeros, load
from lpx._fused.lu.markowitz import Nucleus, create_nucleus, eliminate
from lpx._fused.lu.singletons import (
    ACTIVE,
    Pivots,
    column_singletons,
    create_pivots,
    row_singletons,
)

# The matrix is scaled. A smaller pivot makes a basis singular, and a smaller entry of the tableau
# is a rounded zero.
SINGULAR, DROP = 1e-11, 1e-14
# If a pivot's row and column disagree on it by this share, the factors have worn.
WORN = 1e-9
# A factorisation costs about so many updates.
FACTORISATION = 12
# Where a factorisation could be had instead, a pivot is at least this share of its column.
SAFE_EXCHANGE = 1e-5
# In entries of the slices, what pricing by rows costs for each of theirs.
SCATTER_COST = 3
# A vector has filled in once one entry in so many is not zero.
FILLED = 16
# What factorising costs for each row, entry and product, in units of one entry of an update.
ROW_COST, ENTRY_COST, PRODUCT_COST = 15, 12, 3


class Basis(Record):
    # The factors in use come last in it, from `factors_start` on, unless they are kept ones.
    arena: Arena
    factors_start: int
    K: SlackMatrix
    # K's columns: the n of N, and then the m of B. And each one's place there.
    order: Ints
    place: Ints
    # The first are this basis's own, and the pool keeps the others.
    factors: list[Factors]
    in_use: int
    etas: updates.Etas
    # B has become singular, and stays so until columns are chosen anew.
    has_failed: bool
    # It also fails once L and U have more entries than this, or than there is room for.
    most_entries: int
    had_room: bool
    # Counts the changes of B.
    version: int
    pivots: Pivots
    nucleus: Nucleus
    candidates: Ints
    # These two are zero between calls.
    by_step: Sparse
    by_place: Floats
    listed: Ints
    priced: Floats
    slices: pricing.Slices
    # With room for a price in each of the slices' slots.
    y: Floats


def capacity_for(m: int, entries: int) -> int:
    """For the entries of L and U, as they fill in."""
    return 4 * (entries + m) + min(16 * (entries + m), 4 * m * m)


def factor_bytes(m: int, entries: int) -> int:
    return 16 * capacity_for(m, entries) + 40 * m + 2048


def basis_bytes(m: int, n: int, entries: int) -> int:
    """The most that `create_basis` takes."""
    return (
        44 * capacity_for(m, entries)
        + 32 * entries
        + 200 * m
        + 56 * n
        + pricing.slices_bytes(m, n, entries)
        + 16384
    )


def create_basis(
    basis: Basis, slots: int, m: int, n: int, count: int, row: Ints, column: Ints, value: Floats
) -> None:
    arena, capacity = basis.arena, capacity_for(m, count)
    basis.K.m, basis.K.n, basis.version, basis.most_entries = m, n, 0, capacity
    load(basis.K, arena, count, row, column, value)
    basis.order, basis.place = ints(arena, n + m), ints(arena, n + m)
    basis.factors, basis.candidates = records(arena, slots, Factors), ints(arena, n + m + 1)
    work = basis.by_step
    work.value, work.index, work.most = floats(arena, m), ints(arena, m + 1), m // FILLED + 1
    pricing.create_slices(basis.slices, arena, basis.K)
    basis.by_place, basis.y = floats(arena, m), floats(arena, m + n + pricing.SLICE)
    basis.listed, basis.priced = ints(arena, m + 1), floats(arena, n + m)
    clear(work.value, m)
    clear(basis.by_place, m)
    clear(basis.priced, n + m)
    create_pivots(basis.pivots, arena, m, n)
    updates.create_etas(basis.etas, arena, m, capacity)
    create_nucleus(basis.nucleus, arena, m, n, capacity)


def _has_full_rank(basis: Basis, count: int, least: float) -> bool:
    """Elimination on the candidates."""
    pivots, K = basis.pivots, basis.K
    pivots.least = least
    column_singletons(pivots, K, basis.candidates, count)
    row_singletons(pivots, K, basis.candidates, count)
    basis.had_room = eliminate(basis.nucleus, pivots, K, basis.candidates, count)
    return pivots.front == pivots.back


def _assemble(basis: Basis, slot: int) -> None:
    lu, entries = basis.factors[slot], basis.nucleus.entries
    basis.arena.top, basis.in_use, basis.has_failed = basis.factors_start, slot, False
    assemble(lu, basis.arena, basis.pivots, entries, basis.K, basis.place)
    lu.cost = ROW_COST * (lu.m + 4 * (lu.back - lu.nucleus)) + ENTRY_COST * entries.count
    lu.cost += PRODUCT_COST * basis.nucleus.work
    updates.forget_etas(basis.etas)


def factorise(basis: Basis, slot: int) -> bool:
    """Each column keeps its place. If B is singular, nothing changes."""
    m, n = basis.K.m, basis.K.n
    for k in wide_range(m):
        basis.candidates[k] = basis.order[n + k]
    if not _has_full_rank(basis, m, SINGULAR):
        return False
    _assemble(basis, slot)
    return True


def _arrange(basis: Basis) -> None:
    """B takes the pivots' columns, and the slacks of the rows that have none."""
    m, n, pivots = basis.K.m, basis.K.n, basis.pivots
    fill(basis.place, n + m, 0)
    for i in range(m):
        basis.place[n + i if pivots.step[i] == ACTIVE else pivots.column[pivots.step[i]]] = 1
    nonbasic, basic, basis.slices.is_complete = 0, n, False
    for k in range(n + m):
        j = basis.K.by_length[k]
        is_basic = basis.place[j]
        at = basic if is_basic == 1 else nonbasic
        basis.order[at], basis.place[j] = j, at
        nonbasic, basic = nonbasic + 1 - is_basic, basic + is_basic


def choose(basis: Basis, slot: int, wanted: Floats, least: float) -> None:
    """B takes as many of the wanted columns as have a pivot, and slacks make up the rest.

    This is how a basis is crashed, loaded or repaired.
    """
    m, count = basis.K.m, 0
    for j in range(basis.K.n + m):
        basis.candidates[count] = j
        count += int(wanted[j] > 0.0)
    basis.version += 1
    if _has_full_rank(basis, count, least) and count == m:
        _arrange(basis)
        _assemble(basis, slot)
        return
    _arrange(basis)
    # Each failure puts slacks in the place of other columns.
    while not factorise(basis, slot):
        _arrange(basis)


def _solve(basis: Basis, out: Floats, drop: float) -> None:
    lu, work = basis.factors[basis.in_use], basis.by_step
    work.count, work.drop = 0, drop
    solve(lu, work)
    if work.count < work.most:
        clear(out, lu.m)
        for k in range(work.count):
            step = work.index[k]
            out[lu.place[step]] += work.value[step] * lu.inverse_pivot[step]
            work.value[step] = 0.0
    else:
        for step in wide_range(lu.m):
            x = work.value[step] * lu.inverse_pivot[step]
            work.value[step] = 0.0 if abs(x) <= drop else x
        for place in range(lu.m):
            out[place] = work.value[lu.step_of_place[place]]
        clear(work.value, lu.m)
    updates.apply_inverse(basis.etas, out, drop)


def _subtract_column(basis: Basis, place: int, multiple: float) -> None:
    columns, steps, j = basis.K.columns, basis.factors[basis.in_use].step_of_row, basis.order[place]
    for at in range(columns.start[j], columns.start[j + 1]):
        basis.by_step.value[steps[columns.index[at]]] -= multiple * columns.value[at]


def ftran(basis: Basis, out: Floats, of_nonbasics: Floats) -> None:
    """−B⁻¹N times the vector."""
    for k in range(list_non_zeros(of_nonbasics, basis.K.n, basis.candidates, 0)):
        _subtract_column(basis, basis.candidates[k], of_nonbasics[basis.candidates[k]])
    _solve(basis, out, 0.0)


def _within(place: float, count: int) -> int:
    return int(place) if 0.0 <= place < float(count) else 0


def column(basis: Basis, out: Floats, j: Floats) -> None:
    _subtract_column(basis, _within(j[0], basis.K.n), 1.0)
    _solve(basis, out, DROP)


def _add_row(basis: Basis, i: int, y: float) -> None:
    """What falls on B's places is never read, and costs less than a test would."""
    rows = basis.K.rows
    for at in range(rows.start[i], rows.start[i + 1]):
        basis.priced[basis.place[rows.index[at]]] -= y * rows.value[at]


def _take_priced(basis: Basis, out: Floats) -> None:
    for place in wide_range(basis.K.n):
        out[place], basis.priced[place] = basis.priced[place], 0.0


def _price_listed(basis: Basis, out: Floats) -> None:
    lu, work = basis.factors[basis.in_use], basis.by_step
    for k in range(work.count):
        step = work.index[k]
        if work.value[step] != 0.0:
            _add_row(basis, lu.row[step], work.value[step])
            work.value[step] = 0.0
    _take_priced(basis, out)


def _price_filled(basis: Basis, out: Floats) -> None:
    """By K's rows or by its columns, whichever takes fewer cycles."""
    lu, work, y, K = basis.factors[basis.in_use], basis.by_step, basis.y, basis.K
    by_rows, drop, starts = 0, work.drop, K.rows.start
    for i in range(K.m):
        y[i] = work.value[lu.step_of_row[i]]
    for i in wide_range(K.m):
        # A choice between zero and itself would become a masked store, which is slow.
        y[i] *= float(not abs(y[i]) <= drop)
        cost = pricing.LINE_COST + SCATTER_COST * (starts[i + 1] - starts[i])
        by_rows += int(y[i] != 0.0) * cost
        work.value[i] = 0.0
    if by_rows < pricing.pricing_cost(basis.slices, K, basis.order):
        for k in range(list_non_zeros(y, K.m, basis.listed, 0)):
            _add_row(basis, basis.listed[k], y[basis.listed[k]])
        _take_priced(basis, out)
        return
    pricing.price_columns(basis.slices, K, basis.place, y)
    for place in range(K.n):
        out[place] = y[basis.slices.slot[basis.order[place]]]


def _price(basis: Basis, out: Floats, count: int, drop: float) -> None:
    """−NᵀB⁻ᵀ times `by_place`, whose non-zeros are listed."""
    lu, work = basis.factors[basis.in_use], basis.by_step
    count = updates.apply_transposed(basis.etas, basis.by_place, basis.listed, count)
    for k in range(count):
        place = basis.listed[k]
        step = lu.step_of_place[place]
        work.value[step], basis.by_place[place] = (
            basis.by_place[place] * lu.inverse_pivot[step],
            0.0,
        )
    work.count, work.drop = 0 if count < work.most else count, max(drop, updates.LISTED_ZERO * 1e50)
    solve_transposed(lu, work)
    if work.count < work.most:
        _price_listed(basis, out)
    else:
        _price_filled(basis, out)


def btran(basis: Basis, out: Floats, of_basics: Floats) -> None:
    """(−B⁻¹N)ᵀ times the vector."""
    count = list_non_zeros(of_basics, basis.K.m, basis.listed, 0)
    for k in range(count):
        basis.by_place[basis.listed[k]] = of_basics[basis.listed[k]]
    _price(basis, out, count, 0.0)


def row(basis: Basis, out: Floats, i: Floats) -> None:
    place = _within(i[0], basis.K.m)
    basis.by_place[place], basis.listed[0] = 1.0, place
    _price(basis, out, 1, DROP)


def exchange(basis: Basis, i: int, j: int, column: Floats) -> None:
    n = basis.K.n
    entering, leaving = basis.order[j], basis.order[n + i]
    basis.order[j], basis.order[n + i] = leaving, entering
    basis.place[entering], basis.place[leaving] = n + i, j
    basis.version += 1
    updates.append(basis.etas, i, column)
    pricing.exchange_columns(basis.slices, basis.K, entering, leaving)


def exchanged_for(basis: Basis, wanted: Floats) -> bool:
    """Whether a few updates have made B the m wanted columns, for less than a factorisation."""
    m, n, count, entering, column = basis.K.m, basis.K.n, 0, basis.candidates, basis.y
    for place in range(n):
        entering[count] = place
        count += int(wanted[basis.order[place]] > 0.0)
    if basis.has_failed or count + basis.etas.count > 2 * FACTORISATION:
        return False
    for k in range(count):
        _subtract_column(basis, entering[k], 1.0)
        _solve(basis, column, DROP)
        leaving, pivot, largest = 0, 0.0, 0.0
        for place in range(m):
            size = abs(column[place])
            largest = max(largest, size)
            if size > pivot and not wanted[basis.order[n + place]] > 0.0:
                leaving, pivot = place, size
        if not pivot > SAFE_EXCHANGE * largest or updates.is_full(basis.etas):
            return False
        exchange(basis, leaving, entering[k], column)
    return True


def limit_fill(basis: Basis, failed: Floats, entries: Floats) -> None:
    """To twice K's entries, and so many more."""
    basis.most_entries = 2 * basis.K.columns.start[basis.K.n + basis.K.m] + int(entries[0])
    basis.has_failed = basis.has_failed or _is_overfull(basis)
    failed[0] = float(basis.has_failed)


def _is_overfull(basis: Basis) -> bool:
    return not basis.had_room or basis.nucleus.entries.count > basis.most_entries


def overfull(basis: Basis, out: Floats) -> None:
    out[0] = float(basis.has_failed and _is_overfull(basis))


def nucleus_side(basis: Basis, out: Floats) -> None:
    lu = basis.factors[basis.in_use]
    out[0] = float(lu.back - lu.nucleus)


def update(
    basis: Basis, failed: Floats, i: Floats, j: Floats, by_row: Floats, column: Floats
) -> None:
    """B's column i and N's column j change places, unless i is NaN. `by_row` is the pivot.

    B is factorised afresh once its updates have cost as much as that does, or have worn it.
    """
    if i[0] == i[0] and not basis.has_failed:
        place, etas = _within(i[0], basis.K.m), basis.etas
        basis.has_failed = not abs(column[place]) > 0.0
        if not basis.has_failed:
            exchange(basis, place, _within(j[0], basis.K.n), column)
            worn = not abs(by_row[0] - column[place]) <= WORN * abs(column[place])
            if worn or updates.is_full(etas) or etas.spent > basis.factors[basis.in_use].cost:
                basis.has_failed = not factorise(basis, 0) or _is_overfull(basis)
    failed[0] = float(basis.has_failed)


def nonbasic(basis: Basis, out: Floats) -> None:
    for place in wide_range(basis.K.n):
        out[place] = float(basis.order[place])


def basic(basis: Basis, out: Floats) -> None:
    for place in wide_range(basis.K.m):
        out[place] = float(basis.order[basis.K.n + place])
