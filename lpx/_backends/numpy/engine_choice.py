"""Which engine, and which kernel, repays itself. The estimates are right to a factor of two."""

import math
import threading
from collections import OrderedDict
from functools import cache

from lpx._core.coo import MOST_STORED
from lpx._core.effort import Effort
from lpx._core.program import Batch, Program
from lpx._fused.run.signature import Signature, along_axes, for_any_shape, in_lanes
from lpx._fused.run.sparse.analysis import analysis_of
from lpx._fused.run.sparse.gram_tables import elimination_of
from lpx._fused.run.threads import uninterrupted
from lpx._fused.trace.pattern import Pattern

_COMPILE_SECONDS, _LOOK_UP_SECONDS = 0.3, 0.001
# Time that has been lost for want of a kernel is taken to be followed by this many times as much.
_FUTURE = 8.0
# A batch that has repaid lanes, and then comes back at one shape, is in a long loop.
_FUTURE_IN_LANES = 50.0
# A product driven by index tables costs about this many dense ones.
_SPARSE_PENALTY = 4
# A group's matrices leave the cache past so many entries each, and BLAS wins past so many products.
_MOST_ENTRIES_IN_LANES = 250_000
_MOST_DENSE_PRODUCTS = 1e8
# Lanes pivot well only while their tableaus stay in the nearest cache.
_MOST_TABLEAU_IN_LANES = 200
# From this size, vectors along a member's own matrix are as full as lanes, and wait for nobody.
_LEAST_UNEVEN_ALONG_AXES = 3000
# Lanes take this much longer when their loops' lengths are not known.
_ANY_SHAPE_PENALTY = 1.12
_REMEMBERED, _FEW_LEFT = 256, 8

# The seconds that will be lost for want of each kernel.
_expected: OrderedDict[Signature, float] = OrderedDict()
_expected_lock = threading.Lock()


@cache
def obstacle() -> str | None:
    """Why no kernel can run in this process, if none can."""
    try:
        import llvmlite.binding as llvm
    except (ImportError, OSError) as error:
        return f"needs llvmlite, which failed to load ({error}). Run `pip install llvmlite`"
    try:
        uninterrupted(llvm.check_jit_execution)()
    except OSError:
        return "needs executable memory, which this system forbids. Allow it"
    return None


def require_compiler() -> None:
    if reason := obstacle():
        kind = ImportError if "llvmlite" in reason else RuntimeError
        raise kind(f'engine="fused" {reason}, or pass engine="array".')


def products(
    effort: Effort, shape: tuple[int, int], pattern: Pattern | None, in_lanes: bool = False
) -> float:
    """The multiplications that a member takes."""
    small, large = sorted(shape)
    factorising: float = small * small * (large / 2 + small / 6) + 8 * small * large
    if pattern and effort.factorisations and not in_lanes:
        size = analysis_of(pattern).size
        factorising = _SPARSE_PENALTY * (size.multiplications + 6 * size.entries)
    elif pattern and effort.factorisations:
        elimination = elimination_of(pattern, shape[0] > shape[1])
        terms = elimination.multiplications if elimination else math.inf
        factorising = _SPARSE_PENALTY * (terms + 6 * pattern.count)
    checking = 25 * (_SPARSE_PENALTY * pattern.count if pattern else small * large)
    pivoting = effort.pivots * 4 * small * large + effort.sparse_pivots * checking / 25
    return effort.factorisations * factorising + pivoting + checking


def seconds_for(signature: Signature, batch: Batch, pattern: Pattern | None, count: int) -> float:
    shape, general = batch.matrix_shape, signature.program == signature.program.general()
    effort, lanes = signature.program.effort(shape), signature.lanes
    work = products(effort, shape, pattern, signature.is_in_lanes)
    pivots = effort.pivots + effort.sparse_pivots
    passes = (1.6 if general else 1.0) * (effort.factorisations + 2) + 0.12 * pivots
    if signature.is_in_lanes:
        # Lanes wait for the slowest, and gather their pivots' rows one by one.
        passes += 0.1 * effort.pivots
        groups = -(-count // lanes) * (1.0 if signature.shape else _ANY_SHAPE_PENALTY)
        return groups * (0.25e-9 * work + 30e-9 * passes * sum(shape))
    work *= 1.0 if pattern else 1.5 / lanes
    return count * (0.25e-9 * work + passes * (0.9e-6 + 30e-9 * sum(shape) / lanes))


def suits_blas(program: Program, batch: Batch, pattern: Pattern | None) -> bool:
    """Whether NumPy's own routines are faster, as they are for large dense factorisations."""
    shape = batch.matrix_shape
    if pattern or not program.effort(shape).factorisations:
        return False
    return products(Effort(1.0), shape, None) > _MOST_DENSE_PRODUCTS


def has_room(program: Program, batch: Batch, pattern: Pattern | None) -> bool:
    """A later stage without it is left out, as no member may make the batch raise."""
    m, n = batch.matrix_shape
    if m * n <= MOST_STORED or not (pattern and program.effort((m, n)).factorisations):
        return True
    return analysis_of(pattern).fits


def general_kernel(program: Program, batch: Batch, pattern: Pattern | None) -> Signature:
    return along_axes(program.general(), batch, pattern is not None, _lanes(batch), shares=False)


def _lanes(batch: Batch) -> int:
    from lpx._fused.run.processor import host

    return host().vector_bytes // batch.dtype.itemsize


def _candidates(program: Program, batch: Batch, pattern: Pattern | None) -> list[Signature]:
    """The general kernel comes first."""
    from lpx._fused.run.processor import host

    lanes, sparse, (m, n) = _lanes(batch), pattern is not None, batch.matrix_shape
    candidates = [
        general_kernel(program, batch, pattern),
        along_axes(program, batch, sparse, lanes, batch.count > 1 and batch.is_shared("A")),
    ]
    factorisations, pivots, sparse_pivots, is_uneven = program.effort((m, n))
    if sparse_pivots:
        # Specialising would gain a tenth, and take seconds.
        return candidates[:1]
    if pattern and factorisations and batch.count > 1 and not elimination_of(pattern, m > n):
        return candidates
    if is_uneven and not (pattern or batch.is_shared("A")) and m * n >= _LEAST_UNEVEN_ALONG_AXES:
        return candidates
    stored = pattern.count if pattern and not pivots else m * n
    if batch.count > 1 and stored <= (_MOST_TABLEAU_IN_LANES if pivots else _MOST_ENTRIES_IN_LANES):
        of_this_shape = in_lanes(program, batch, sparse, lanes, host().widest_tile)
        candidates += [for_any_shape(of_this_shape), of_this_shape]
    return candidates


def best_kernel(
    program: Program, batch: Batch, pattern: Pattern | None, count: int, eager: bool
) -> Signature:
    """For `count` of the batch's members. If `eager`, compiling counts for next to nothing."""
    from lpx._fused.run import cache as kernels

    general = general_kernel(program, batch, pattern)
    # Weighing the others would take longer than a few leftovers do.
    if count == 1 or (count < _FEW_LEFT and program.reads):
        return general
    candidates = _candidates(program, batch, pattern)
    seconds = {signature: seconds_for(signature, batch, pattern, count) for signature in candidates}
    fastest, *_ = ranked = sorted(seconds, key=seconds.__getitem__)
    ready = next(filter(kernels.cached, ranked), None)
    if ready is None or seconds[ready] - seconds[fastest] > _LOOK_UP_SECONDS:
        ready = next(filter(kernels.is_compiled, ranked), general)
    if eager:
        return fastest if _saving(fastest, seconds, ready) > _LOOK_UP_SECONDS else ready
    of_any_shape = next(signature for signature in ranked if not signature.shape)
    saving = _saving(of_any_shape, seconds, ready)
    # If something must be compiled anyway, it may as well be fast. The general kernel serves every
    # batch, so it is passed over only once.
    if saving > _COMPILE_SECONDS or (
        saving > 0.2 * _COMPILE_SECONDS
        and not (kernels.is_compiled(ready) or kernels.passed_over(general))
    ):
        ready = of_any_shape
    is_worth = fastest.shape and _saving(fastest, seconds, ready) > _COMPILE_SECONDS
    return fastest if is_worth else ready


def _saving(rival: Signature, seconds: dict[Signature, float], ready: Signature) -> float:
    """What compiling `rival` would save, now and later. It counts this call as lost."""
    lost = max(seconds[ready] - seconds[rival], 0.0)
    with _expected_lock:
        later = _expected.pop(rival, 0.0)
        _expected[rival] = later + lost * (_FUTURE_IN_LANES if ready.is_in_lanes else _FUTURE)
        if len(_expected) > _REMEMBERED:
            _expected.popitem(last=False)
    return lost + later if lost else 0.0


def kernel_for_reuse(
    program: Program, batch: Batch, pattern: Pattern | None, is_first: bool
) -> Signature:
    """For a caller that compiles once to run often. Later programs get few members."""
    candidates = _candidates(program, batch, pattern)
    if not is_first:
        return candidates[0]
    return min(candidates[::-1], key=lambda own: seconds_for(own, batch, pattern, batch.count))
