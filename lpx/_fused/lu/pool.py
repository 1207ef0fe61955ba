"""The bases that one thread knows, and the one that it works on.

A known basis has a linear function, its score, by which it is chosen. The reference's and the
pilot's are pinned, and the others last until their block ends. Each is factorised when it is first
needed again.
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
NONE, UNTRIED = -1, 1e300
# Beside the blocks' numbers.
NO_BLOCK, PILOT = -2, -1
# A query is searched for changes in pieces of this length.
RUN = 16


class Known(Record):
    order: Ints
    place: Ints
    # Whatever the caller keeps for each nonbasic column.
    sides: Floats
    # Only those of a query's own kind are scored.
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
    known.has_factors, known.kind, known.cost = True, 0.0, UNTRIED
    pool.count, pool.pinned, pool.block, failed[0] = 1, 1, NO_BLOCK, 0.0
    start_rule.reset(pool.rule)
    _note(pool, 0)


def remember(
    pool: Pool, failed: Floats, sides: Floats, kind: Floats, gradient: Floats, constant: Floats
) -> None:
    """The working basis, which takes the place of the one that has been idle longest."""
    basis, k = pool.basis, pool.count
    failed[0] = float(basis.has_failed)
    if basis.has_failed:
        return
    columns, credit = 0, basis.version - pool.version
    for place in wide_range(basis.K.m):
        j = basis.order[basis.K.n + place]
        columns += j * (j + 1031) ^ 40503 * j
    for other in range(1, pool.count):
        if pool.known[other].columns == columns:
            k, credit = other if other >= pool.pinned else k, credit + pool.known[other].credit
    if k == pool.pinned + pool.room:
        k = pool.pinned
        for other in range(pool.pinned + 1, pool.count):
            k = other if pool.known[other].last_used < pool.known[k].last_used else k
    pool.count, known = max(pool.count, k + 1), pool.known[k]
    known.kind, known.constant, known.has_factors = kind[0], constant[0], False
    known.columns, known.credit, known.cost = columns, credit, UNTRIED
    _copy_order(pool, known)
    for place in wide_range(basis.K.n):
        known.sides[place] = sides[place]
    for j in wide_range(basis.K.n + basis.K.m):
        known.gradient[j] = gradient[j]
    _note(pool, k)


def _list_runs(pool: Pool, first: Floats, second: Floats) -> int:
    """Those where either is not zero."""
    size, runs, count = pool.basis.K.n + pool.basis.K.m, pool.changed, 0
    for start in range(0, size, RUN):
        total, end = 0.0, min(start + RUN, size)
        for j in wide_range(end - start):
            total += abs(first[start + j]) + abs(second[start + j])
        if total != 0.0 and count > 0 and runs[count - 1] == start:
            runs[count - 1] = end
        elif total != 0.0:
            runs[count], runs[count + 1] = start, end
            count += 2
    return count


def _score(pool: Pool, kind: float, if_positive: Floats, if_negative: Floats) -> None:
    pool.changed_count = count = _list_runs(pool, if_positive, if_negative) if pool.count > 1 else 0
    for k in range(1, pool.count):
        known = pool.known[k]
        is_current = pool.current == k and pool.version == pool.basis.version
        known.is_candidate = known.kind == kind and (is_current or known.credit >= FACTORISATION)
        score = known.constant
        for run in range(0, count if known.is_candidate else 0, 2):
            start = pool.changed[run]
            for j in wide_range(pool.changed[run + 1] - start):
                gradient = known.gradient[start + j]
                up, down = if_positive[start + j], if_negative[start + j]
                score += gradient * (up if gradient > 0.0 else down)
        known.score = score


def _next_candidate(pool: Pool) -> int:
    """The one that was used last, which then is a candidate no more."""
    best = NONE
    for k in range(pool.count):
        known = pool.known[k]
        if known.is_candidate and (best == NONE or known.last_used > pool.known[best].last_used):
            best = k
    if best != NONE:
        pool.known[best].is_candidate = False
    return best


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


def _return_to(pool: Pool, k: int) -> bool:
    basis, known = pool.basis, pool.known[k]
    is_current = pool.current == k and pool.version == basis.version and not basis.has_failed
    if not is_current:
        for j in wide_range(basis.K.n + basis.K.m):
            basis.order[j], basis.place[j] = known.order[j], known.place[j]
        basis.version, basis.slices.is_complete = basis.version + 1, False
    if known.has_factors:
        basis.in_use, basis.has_failed = 1 + k, False
        updates.forget_etas(basis.etas)
    elif not is_current and not _keep_factors(pool, k):
        return False
    _note(pool, k)
    return True


def _begin_block(pool: Pool, block: int) -> None:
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


def _keep_ties(pool: Pool, of_reference: float, margin: float) -> None:
    pool.known[0].score, pool.known[0].is_candidate, highest = of_reference, True, of_reference
    for k in range(pool.count):
        highest = max(highest, pool.known[k].score) if pool.known[k].is_candidate else highest
    for k in range(pool.count):
        known = pool.known[k]
        known.is_candidate = known.is_candidate and known.score >= highest - margin


def recall(
    pool: Pool,
    failed: Floats,
    kind: Floats,
    if_positive: Floats,
    if_negative: Floats,
    of_reference: Floats,
    margin: Floats,
    position: int,
    block: int,
) -> None:
    """Work on the basis that scores highest. An entry of its gradient multiplies, by its sign,
    that of one of the two vectors. The pilot's members have negative positions.
    """
    if pool.block != NO_BLOCK:
        start_rule.observe(pool.rule, pool.basis.version - pool.began)
    number = PILOT if position < 0 else position // block if block > 0 else 0
    if number != pool.block:
        _begin_block(pool, number)
    _score(pool, kind[0], if_positive, if_negative)
    _keep_ties(pool, of_reference[0], margin[0])
    follows = pool.rule.follows_last and pool.known[pool.current].kind == kind[0]
    pool.best, pool.least_miss = pool.current if follows else max(_next_candidate(pool), 0), UNTRIED
    # A tie is not worth a factorisation.
    for k in range(pool.count):
        known = pool.known[k]
        known.is_candidate = known.is_candidate and known.has_factors and not follows
    _return_or_forget(pool, pool.best)
    pool.began, failed[0] = pool.basis.version, 0.0


def _return_or_forget(pool: Pool, k: int) -> None:
    if not _return_to(pool, k):
        pool.count, pool.current, pool.best = pool.pinned, NONE, 0
        _return_to(pool, 0)


def try_another(pool: Pool, failed: Floats, miss: Floats) -> None:
    """Go on to one that tied. When none is left, return to the one that missed by least."""
    if miss[0] < pool.least_miss:
        pool.best, pool.least_miss = pool.current, miss[0]
    k = _next_candidate(pool)
    if k == NONE:
        k, pool.least_miss = pool.best, UNTRIED
    _return_or_forget(pool, k)
    failed[0] = 0.0


def has_another(pool: Pool, out: Floats, miss: Floats) -> None:
    """Whether `try_another` would lead elsewhere."""
    out[0] = float(pool.least_miss < miss[0])
    for k in range(pool.count):
        out[0] += float(pool.known[k].is_candidate)


def keep_point(pool: Pool, failed: Floats, point: Floats, cost: Floats) -> None:
    known, failed[0] = pool.known[pool.current], float(pool.basis.has_failed)
    if pool.current < pool.pinned:
        return
    known.cost = cost[0]
    for j in wide_range(pool.basis.K.n + pool.basis.K.m if cost[0] < UNTRIED else 0):
        known.point[j] = point[j]


def _is_within(
    pool: Pool, point: Floats, lower: Floats, upper: Floats, unit: float, margin: float
) -> bool:
    for run in range(0, pool.changed_count, 2):
        start, outside = pool.changed[run], 0
        for j in wide_range(pool.changed[run + 1] - start):
            low, high, value = unit * lower[start + j], unit * upper[start + j], point[start + j]
            outside += int(max(low - value, value - high) > margin)
        if outside > 0:
            return False
    return True


def find_incumbent(
    pool: Pool, out: Floats, lower: Floats, upper: Floats, unit: Floats, margin: Floats
) -> None:
    """The number of the cheapest point within these bounds times `unit`, or zero."""
    out[0], least = 0.0, UNTRIED
    for k in range(1, pool.count):
        known = pool.known[k]
        if known.cost < least and _is_within(pool, known.point, lower, upper, unit[0], margin[0]):
            out[0], least = float(k), known.cost


def known_point(pool: Pool, out: Floats, number: Floats) -> None:
    point = pool.known[int(number[0])].point
    for j in wide_range(pool.basis.K.n):
        out[j] = point[j]


def recalled_sides(pool: Pool, out: Floats) -> None:
    sides = pool.known[pool.current].sides
    for place in wide_range(pool.basis.K.n):
        out[place] = sides[place]


def recalled_gradient(pool: Pool, out: Floats) -> None:
    gradient = pool.known[pool.current].gradient
    for j in wide_range(pool.basis.K.n + pool.basis.K.m):
        out[j] = gradient[j]
