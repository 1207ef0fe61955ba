"""Which method goes first. The rule reads the batch's structure, and a network's costs."""

import math
from dataclasses import replace

from lpx._core.coo import MOST_DENSITY, MOST_STORED, CooMatrix
from lpx._core.libraries import namespace_of
from lpx._core.primitives import FEW
from lpx._core.program import Batch
from lpx._methods.base import AnyAlgorithm
from lpx._methods.simplex.known_tableaus import FromKnownTableaus
from lpx._methods.simplex.method import Simplex, SimplexWhileNear, SimplexWithEarlyExit
from lpx._methods.simplex.revised.known_bases import FromKnownBases
from lpx._methods.simplex.revised.method import RevisedSimplex
from lpx._methods.simplex.revised.starts import ColdStart, Crossover
from lpx._methods.simplex.start import SlackBasis
from lpx._methods.simplex.warm_start import WarmStart
from lpx._pipeline.structure import START_PREFIX, has_reference, is_presolved

# Fewer members than this repay neither solving a reference, nor filling lanes, nor a second loop.
_FEWEST_TOGETHER = 8
# The sizes below are in entries of the matrix. Under the first, a reference saves less than its
# kernel takes to compile. Over the second, it wins even if both costs and bounds vary.
_LEAST_FOR_A_REFERENCE, _MOST_WITHOUT_A_REFERENCE = 100, 1000
# A larger tableau costs more to copy than a member's updates cost to apply.
_MOST_COPIED = 2500
# Smaller tableaus pivot in lanes, which have no pool.
_MOST_WITHOUT_A_POOL = 200
# Other costs can take three pivots for each row of the shorter side, and only FEW can be kept.
_MOST_SIDE_FOR_UPDATES = FEW // 3
# Past this, pivots on an LU beat the interior-point method on a network whose costs are alike.
_MOST_NETWORK_IN_LANES = 20_000
# A cost is near another if the smaller is at least this share of the larger.
_NEAR = 0.9
# For each row and column. With more, an LU fills in, and dense factorisations are quicker.
_SPARSE_ENTRIES = 30
# Past this, pivots from the slack basis wear a tableau out, and a shared one leaves the cache.
_MOST_FOR_PIVOTS_ALONE = 100_000
# With so short a side, a few pivots are all that any member needs.
_THIN = 16
# For each column, or for each row of a tall matrix. An arc has two.
_NETWORK_ENTRIES = 2.5
# A vertex makes the interior-point method so many times dearer.
_CROSSOVER_PRICE = 3.0
# It takes about so many steps, of at least so many nanoseconds for each row and column.
_USUAL_STEPS, _LEAST_STEP = 20.0, 30.0
# Below these, a core of the columns saves less than its kernel takes to compile.
_LEAST_TO_DROP, _LEAST_WIDTH_TO_DROP = 700, 2


def tableau_fits(shape: tuple[int, int]) -> bool:
    return math.prod(shape) <= MOST_STORED


def is_large(shape: tuple[int, int]) -> bool:
    return math.prod(shape) > _MOST_FOR_PIVOTS_ALONE


def _is_very_thin(shape: tuple[int, int]) -> bool:
    """Pivots then beat the interior-point method even where that fills its lanes."""
    return min(shape) <= _THIN // 2 and max(shape) >= 100


def pivots_pay(shape: tuple[int, int], count: int) -> bool:
    """Whether the dual simplex method from nothing beats the interior-point method."""
    return _is_very_thin(shape) or (min(shape) <= _THIN and count < _FEWEST_TOGETHER)


def is_wide_and_dense(batch: Batch) -> bool:
    """Whether the interior-point method gains by finishing on a core of the columns."""
    m, n = shape = batch.matrix_shape
    wide = n >= _LEAST_WIDTH_TO_DROP * m and m * n >= _LEAST_TO_DROP and not is_large(shape)
    return bool(wide and batch.count and not _has_at_most(batch, MOST_DENSITY * m * n))


def suits_lu(batch: Batch) -> bool:
    """Whether pivots are on a sparse LU, and not on a tableau."""
    return is_sparse_model(batch) and batch.dtype.itemsize == 8


def is_sparse_model(batch: Batch) -> bool:
    entries = math.prod(shape := batch.matrix_shape)
    if not (batch.may_use_lu and batch.count and entries > _MOST_COPIED):
        return False
    if batch.count >= _FEWEST_TOGETHER and not is_large(shape):
        # A shared tableau is quicker while it stays in the cache, and lanes are for small networks.
        return entries > _MOST_NETWORK_IN_LANES and _are_alike(batch) and _is_network(batch)
    most = min(MOST_DENSITY * entries, _SPARSE_ENTRIES * sum(shape))
    if not tableau_fits(shape) or _has_at_most(batch, most):
        return True
    return is_large(shape) and _has_at_most(batch, MOST_DENSITY * entries) and _is_bordered(batch)


def _is_bordered(batch: Batch) -> bool:
    """Whether most columns are short. A few dense ones beside them do not fill an LU."""
    A = batch.arrays["A"]
    if isinstance(A, CooMatrix):
        lengths = A.column_lengths
    else:
        lengths = namespace_of(A).count_nonzero(A[(*[0] * (A.ndim - 2), ...)], axis=0)
    return 2 * int(namespace_of(lengths).count_nonzero(lengths < _NETWORK_ENTRIES)) > A.shape[-1]


def interior_point_pays(batch: Batch, vertex: bool) -> bool:
    """Whether it beats pivots from nothing on a sparse model. Their time grows with its square."""
    # Pivots count for half, since it is slower to prove that there is no optimum.
    pivots = 0.5 * batch.matrix_shape[0]
    return _interior_point_beats(batch, pivots / _CROSSOVER_PRICE if vertex else pivots)


def most_pivots(batch: Batch, vertex: bool, first_pivots: float) -> float:
    """From a known basis, before a member gives way: the price of an interior point and a vertex.

    There is no limit if the first solve has shown that pivots suit the model.
    """
    were_slow = _interior_point_beats(batch, first_pivots / (2.0 * _CROSSOVER_PRICE))
    if not (were_slow and interior_point_pays(batch, vertex)):
        return math.inf
    return _CROSSOVER_PRICE * _interior_point_price(batch)


def _interior_point_beats(batch: Batch, pivots: float) -> bool:
    """The factor is ordered only if it would with no fill."""
    least = _USUAL_STEPS * (_LEAST_STEP * sum(batch.matrix_shape) + _non_zeros(batch))
    if batch.factor_size is None or pivots * _pivot_nanoseconds(batch) < least:
        return False
    return _interior_point_price(batch) < pivots


def _pivot_nanoseconds(batch: Batch) -> float:
    """Right to a factor of five."""
    return sum(batch.matrix_shape) + 0.3 * _non_zeros(batch)


def _interior_point_price(batch: Batch) -> float:
    """In pivots. Its own nanoseconds are right to a factor of two."""
    assert batch.factor_size
    multiplications, entries = batch.factor_size(batch)
    step = 0.5 * multiplications + 6.0 * entries + 25.0 * sum(batch.matrix_shape)
    return _USUAL_STEPS * step / _pivot_nanoseconds(batch)


def wants_reference(batch: Batch, vertex: bool, named: bool) -> bool:
    basis, shape = START_PREFIX + "basis", batch.matrix_shape
    if suits_lu(batch):
        pivots = named or vertex or basis in batch.arrays or not _is_for_lanes(batch)
        return pivots and batch.shares_matrix and (batch.count > 1 or has_reference(batch))
    if not (batch.shares_matrix and tableau_fits(shape) and (_has_cheap_steps(batch) or named)):
        return False
    if basis in batch.arrays:
        return not batch.is_shared(basis) or batch.count >= _FEWEST_TOGETHER
    if batch.count < _FEWEST_TOGETHER:
        # Such a model needs the reference's way to its first vertex, even alone.
        return has_reference(batch) or (named and is_large(shape))
    if named or vertex or _is_very_thin(shape):
        return True
    if (entries := math.prod(shape)) > _MOST_WITHOUT_A_REFERENCE:
        return entries <= _MOST_COPIED or not _is_network(batch)
    one_kind_varies = batch.is_shared("c") or _shares_bounds(batch)
    return entries >= _LEAST_FOR_A_REFERENCE and one_kind_varies and not _is_network(batch)


def _has_cheap_steps(batch: Batch) -> bool:
    """On an accelerator's array engine each takes dozens of launches, so the fewest steps win."""
    return batch.on_cpu or batch.in_gpu_kernel


def _shares_bounds(batch: Batch) -> bool:
    return all(map(batch.is_shared, ("row_lower", "row_upper", "lower", "upper")))


def _is_network(batch: Batch) -> bool:
    """Or is as sparse. It factorises in next to no time, while its pivots grow with its size."""
    return _has_at_most(batch, _NETWORK_ENTRIES * max(batch.matrix_shape))


def _is_for_lanes(batch: Batch) -> bool:
    """Many networks, each with costs or a matrix of its own, have no basis that is near for all."""
    many = batch.count >= _FEWEST_TOGETHER and tableau_fits(batch.matrix_shape)
    return many and _is_network(batch) and not _are_alike(batch)


def _are_alike(batch: Batch) -> bool:
    """Whether they share a matrix, and most costs are near in two members."""
    if not batch.shares_matrix or batch.is_shared("c"):
        return batch.shares_matrix
    if (c := batch.values_of("c")) is None:
        return False
    # The last or the middle one would be like the first if the costs go round in a cycle.
    first, other = (c[(*[int(at * k) for k in c.shape[:-1]], ...)] for at in (0.0, 0.618))
    differs = (first != other) & ((_NEAR * other > first) == (other > _NEAR * first))
    count = namespace_of(c).count_nonzero
    return 4 * int(count(differs)) <= int(count(first))


def _has_at_most(batch: Batch, non_zeros: float) -> bool:
    return _non_zeros(batch) <= non_zeros


def _non_zeros(batch: Batch) -> float:
    """Of the first member's matrix. One whose values cannot be read counts as dense."""
    A = batch.arrays["A"]
    if (values := A.values if isinstance(A, CooMatrix) else batch.values_of("A")) is None:
        return math.inf
    first = values[(*[0] * (A.ndim - 2), ...)]
    return int(namespace_of(first).count_nonzero(first))


def simplex_first(batch: Batch, vertex: bool, named: bool) -> tuple[AnyAlgorithm, ...]:
    """The simplex methods that go before the plan's own."""
    shape, given = batch.matrix_shape, START_PREFIX + "basis" in batch.arrays
    if suits_lu(batch):
        if has_reference(batch):
            return (FromKnownBases(vertex),)
        if is_presolved(batch):
            return (RevisedSimplex(Crossover(), vertex),)
        is_warm = given or START_PREFIX + "x" in batch.arrays
        if is_warm or named or _is_for_lanes(batch) or interior_point_pays(batch, vertex):
            return ()
        return (RevisedSimplex(ColdStart(gives_way=True), vertex),)
    if not (given or has_reference(batch)):
        pivots = not named and _has_cheap_steps(batch) and pivots_pay(shape, batch.count)
        return (Simplex(SlackBasis(), vertex),) if pivots else ()
    large, same_costs = is_large(shape), batch.is_shared("c")
    # A few pivots' updates of a thin tableau take as much room as it does.
    copied = math.prod(shape) <= _MOST_COPIED or (min(shape) <= _THIN and not large)
    start = WarmStart(copied, has_reference(batch) and (large or (same_costs and not copied)))
    if min(shape) > _MOST_SIDE_FOR_UPDATES and not (same_costs or given):
        copying = Simplex(replace(start, copies_factor=True), vertex)
        return SimplexWhileNear(start, vertex), copying
    stays_near = given or same_costs or _shares_bounds(batch)
    if min(shape) <= _THIN or large or stays_near or vertex or named:
        pools = copied and not given and math.prod(shape) > _MOST_WITHOUT_A_POOL
        return ((FromKnownTableaus if pools else Simplex)(start, vertex),)
    return (SimplexWithEarlyExit(start),)


def repays_dropping(batch: Batch) -> bool:
    return _has_cheap_steps(batch) and batch.count >= _FEWEST_TOGETHER
