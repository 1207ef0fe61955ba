"""The bases that one thread knows, and the one that it works on.

The reference's and the pilot's are pinned, and the others last until their block ends. Each is
factorised when it is first needed again.
"""

from lpx._fused.language import Floats, Ints, Record, floats, ints, records, wide_range
from lpx._fused.lu import start_rule, updates
from lpx._fused.lu.basis import (
    FACTORISATION,
    SINGULAR,
    Basis,
    basis_bytes,
    choose,
    create_basis,
    exchanged_for,
    factor_bytes,
    factorise,
)

# For the pilot, and again for a block.
MOST_KNOWN, MOST_KNOWN_ENTRIES = 31, 750_000
NONE, HUGE = -1, 1e300
# Beside the blocks' numbers.
NO_BLOCK, PILOT = -2, -1


class Known(Record):
    order: Ints
    place: Ints
    # Whatever the caller keeps for each nonbasic column.
    sides: Floats
    # Its score is a linear function, for queries of its own kind.
    kind: float
    gradient: Floats
    constant: float
    # Its values of all the columns, and their cost if they meet the reference's bounds.
    point: Floats
    cost: float
    # A hash of B's columns, and the updates that arriving at them has taken. It is not recalled
    # until those have cost as much as its factorisation will.
    columns: int
    credit: int
    # How often it has served again with its updates, which are slower and less exact than factors.
    reuses: int
    last_used: int
    has_factors: bool
    # For the member at hand.
    score: float
    is_candidate: bool
    # As the pilot left them.
    used_in_pilot: int
    had_factors: bool


class Pool(Record):
    basis: Basis
    known: list[Known]
    # The first are pinned, which no member changes. There is room for so many after those.
    count: int
    pinned: int
    room: int
    clock: int
    # The known basis that was last the working one, and the latter's version at that time.
    current: int
    version: int
    # Where the factors of the unpinned ones begin, and what one more may take.
    after_pinned: int
    factor_bytes: int
    # The start and the end of each run of places where the member at hand differs.
    changed: Ints
    changed_count: int
    # Of the tied bases that it has tried.
    best: int
    least_miss: float
    rule: start_rule.StartRule
    pilots_rule: start_rule.StartRule
    # The version that it began with, and the number of its block.
    began: int
    block: int


def _room(m: int, n: int) -> int:
    return max(1, min(MOST_KNOWN, MOST_KNOWN_ENTRIES // (n + m)))


def pool_bytes(m: int, n: int, entries: int) -> int:
    known = (1 + 2 * _room(m, n)) * (32 * (n + m) + 512)
    return 4096 + basis_bytes(m, n, entries) + 4 * (n + m) + known + 4 * factor_bytes(m, entries)


def create(
    pool: Pool,
    failed: Floats,
    value: Floats,
    start: int,
    m: int,
    n: int,
    count: int,
    row: Ints,
    column: Ints,
) -> None:
    """For A's entries, in the `pool_bytes` from `start` on, where the pool itself lies."""
    basis, arena = pool.basis, pool.basis.arena
    arena.top, arena.end = start + 2048, start + pool_bytes(m, n, count)
    pool.room, pool.count, pool.clock, pool.current = _room(m, n), 0, 0, NONE
    pool.known, pool.changed = records(arena, 1 + 2 * pool.room, Known), ints(arena, n + m + 1)
    for k in range(1 + 2 * pool.room):
        known = pool.known[k]
        known.order, known.place = ints(arena, n + m), ints(arena, n + m)
        known.sides = floats(arena, n)
        known.gradient, known.point = floats(arena, n + m), floats(arena, n + m)
    create_basis(basis, 2 + 2 * pool.room, m, n, count, row, column, value)
    basis.factors_start, pool.factor_bytes = arena.top, factor_bytes(m, count)
    failed[0] = 0.0


def choose_columns(pool: Pool, failed: Floats, wanted: Floats, least: Floats) -> None:
    choose(pool.basis, 0, wanted, max(least[0], SINGULAR))
    failed[0] = 0.0


def load_columns(pool: Pool, failed: Floats, wanted: Floats) -> None:
    """For m of them."""
    if not exchanged_for(pool.basis, wanted):
        choose(pool.basis, 0, wanted, SINGULAR)
        pool.basis.version += FACTORISATION
    failed[0] = 0.0


def _note(pool: Pool, k: int) -> None:
    """The working basis is known basis k."""
    pool.clock += 1
    pool.known[k].last_used, pool.current, pool.version = pool.clock, k, pool.basis.version


def _copy_order(pool: Pool, known: Known) -> None:
    for k in wide_range(pool.basis.K.n + pool.basis.K.m):
        known.order[k], known.place[k] = pool.basis.order[k], pool.basis.place[k]


def choose_reference(
    pool: Pool, failed: Floats, wanted: Floats, sides: Floats, gradient: Floats
) -> None:
    """`sides` is of every column."""
    basis, known = pool.basis, pool.known[0]
    choose(basis, 1, wanted, SINGULAR)
    _copy_order(pool, known)
    for place in range(basis.K.n):
        known.sides[place] = sides[basis.order[place]]
    for j in wide_range(basis.K.n + basis.K.m):
        known.gradient[j] = gradient[j]
    pool.after_pinned = basis.factors_start = basis.arena.top
    known.has_factors, known.kind, known.cost = True, 0.0, HUGE
    pool.count, pool.pinned, pool.block, failed[0] = 1, 1, NO_BLOCK, 0.0
    start_rule.reset(pool.rule)
    _note(pool, 0)


def remember(
    pool: Pool,
    failed: Floats,
    sides: Floats,
    kind: Floats,
    gradient: Floats,
    constant: Floats,
    share: Floats,
) -> None:
    """The working basis, which takes the place of the one that has been idle longest."""
    basis, k = pool.basis, pool.count
    start_rule.observe_ending(pool.rule, share[0])
    failed[0] = float(basis.has_failed)
    if basis.has_failed:
        return
    columns, credit = 0, basis.version - pool.version
    for place in wide_range(basis.K.m):
        j = basis.order[basis.K.n + place]
        columns += j * (j + 1031) ^ 40503 * j
    for other in range(1, pool.count):
        if pool.known[other].columns == columns:
            credit += pool.known[other].credit
            k = other if other >= pool.pinned else k
    if k == pool.pinned + pool.room:
        k = pool.pinned
        for other in range(pool.pinned + 1, pool.count):
            k = other if pool.known[other].last_used < pool.known[k].last_used else k
    pool.count, known = max(pool.count, k + 1), pool.known[k]
    known.kind, known.constant, known.has_factors = kind[0], constant[0], False
    known.columns, known.credit, known.cost = columns, credit, HUGE
    known.reuses = 0
    _copy_order(pool, known)
    for place in wide_range(basis.K.n):
        known.sides[place] = sides[place]
    for j in wide_range(basis.K.n + basis.K.m):
        known.gradient[j] = gradient[j]
    _note(pool, k)


def _keep_factors(pool: Pool, k: int) -> bool:
    basis = pool.basis
    # The pilot leaves room for one more.
    if basis.arena.end - basis.factors_start < (2 + int(pool.block == PILOT)) * pool.factor_bytes:
        basis.factors_start = pool.after_pinned
        for other in range(1, pool.count):
            known = pool.known[other]
            known.has_factors = other < pool.pinned and known.had_factors
    pool.known[k].has_factors = factorise(basis, 1 + k)
    if pool.known[k].has_factors:
        basis.factors_start = basis.arena.top
    return pool.known[k].has_factors


def return_to(pool: Pool, k: int) -> bool:
    basis, known = pool.basis, pool.known[k]
    is_current = pool.current == k and pool.version == basis.version and not basis.has_failed
    if not is_current:
        for j in wide_range(basis.K.n + basis.K.m):
            basis.order[j], basis.place[j] = known.order[j], known.place[j]
        basis.version, basis.slices.is_complete = basis.version + 1, False
    if known.has_factors:
        basis.in_use, basis.has_failed, basis.had_room = 1 + k, False, True
        updates.forget_etas(basis.etas)
    elif is_current and known.reuses < FACTORISATION:
        known.reuses += 1
    elif not _keep_factors(pool, k):
        return False
    _note(pool, k)
    return True


def begin_block(pool: Pool, block: int) -> None:
    """With what the pilot has found, and nothing of any other block."""
    if pool.block < 0:
        pool.pinned, pool.after_pinned = pool.count, pool.basis.factors_start
        start_rule.copy(pool.pilots_rule, pool.rule)
        for k in range(pool.pinned):
            known = pool.known[k]
            known.used_in_pilot, known.had_factors = known.last_used, known.has_factors
    pool.block, pool.count, pool.basis.factors_start = block, pool.pinned, pool.after_pinned
    start_rule.copy(pool.rule, pool.pilots_rule)
    for k in range(pool.pinned):
        known = pool.known[k]
        known.last_used, known.has_factors = known.used_in_pilot, known.had_factors
    pool.current, pool.version = pool.pinned - 1, NONE
