"""Which known basis a member starts from."""

from lpx._fused.language import Floats, wide_range
from lpx._fused.lu import start_rule
from lpx._fused.lu.basis import FACTORISATION
from lpx._fused.lu.pool import HUGE, NO_BLOCK, NONE, PILOT, Pool, begin_block, return_to

# A query is searched for changes in pieces of this length.
RUN = 16
# About one tied basis in so many is the right one, and only that repays its factorisation.
TIE_ODDS = 3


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
                # A choice between the two vectors would become a gather, which is slow.
                up, down = max(known.gradient[start + j], 0.0), min(known.gradient[start + j], 0.0)
                score += up * if_positive[start + j] + down * if_negative[start + j]
        known.score = score


def _keep_ties(pool: Pool, of_reference: float, margin: float) -> None:
    pool.known[0].score, pool.known[0].is_candidate, highest = of_reference, True, of_reference
    for k in range(pool.count):
        highest = max(highest, pool.known[k].score) if pool.known[k].is_candidate else highest
    for k in range(pool.count):
        known = pool.known[k]
        known.is_candidate = known.is_candidate and known.score >= highest - margin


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


def _return_or_forget(pool: Pool, k: int) -> None:
    if not return_to(pool, k):
        pool.count, pool.current, pool.best = pool.pinned, NONE, 0
        return_to(pool, 0)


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
    is_first = number != pool.block
    if is_first:
        begin_block(pool, number)
    _score(pool, kind[0], if_positive, if_negative)
    _keep_ties(pool, of_reference[0], margin[0])
    best, follows = max(_next_candidate(pool), 0), pool.rule.follows_last
    # The pilot's last basis is no nearer to a block's first member than its others are.
    follows = follows and pool.known[pool.current].kind == kind[0] and not (is_first and best > 0)
    pool.best, pool.least_miss = pool.current if follows else best, HUGE
    for k in range(pool.count):
        known = pool.known[k]
        is_worth = known.has_factors or known.credit >= TIE_ODDS * FACTORISATION
        known.is_candidate = known.is_candidate and is_worth and not follows
    _return_or_forget(pool, pool.best)
    pool.began, failed[0] = pool.basis.version, 0.0


def try_another(pool: Pool, failed: Floats, miss: Floats) -> None:
    """Go on to one that tied. When none is left, return to the one that missed by least."""
    if miss[0] < pool.least_miss:
        pool.best, pool.least_miss = pool.current, miss[0]
    k = _next_candidate(pool)
    if k == NONE:
        k, pool.least_miss = pool.best, HUGE
    _return_or_forget(pool, k)
    failed[0] = 0.0


def has_another(pool: Pool, out: Floats, miss: Floats) -> None:
    """Whether `try_another` would lead elsewhere."""
    out[0] = float(pool.least_miss < miss[0])
    for k in range(pool.count):
        out[0] += float(pool.known[k].is_candidate)


def recalled_sides(pool: Pool, out: Floats) -> None:
    sides = pool.known[pool.current].sides
    for place in wide_range(pool.basis.K.n):
        out[place] = sides[place]


def recalled_gradient(pool: Pool, out: Floats) -> None:
    gradient = pool.known[pool.current].gradient
    for j in wide_range(pool.basis.K.n + pool.basis.K.m):
        out[j] = gradient[j]


def patience(pool: Pool, out: Floats) -> None:
    out[0] = start_rule.PILOTS_PATIENCE if pool.block == PILOT else pool.rule.patience
