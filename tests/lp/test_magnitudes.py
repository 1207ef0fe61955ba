"""A kernel measures only what a member does not share with the reference."""

import numpy as np

from lpx._core.program import Batch
from lpx._lp.model import LP, Bounds, Form
from lpx._lp.scaling import Style, scale
from tests.fused.test_tracer import Function, assert_compiles_to_numpy


def _lp(xp, A, factors):
    """Each factor multiplies the first entry of one vector, which is of middling size."""

    def vector(k, size, sign):
        values = sign * xp.exp(3.0 - 3.0 * xp.abs(xp.arange(size) - 1.0))
        return xp.where(xp.arange(size) == 0.0, factors[k], 1.0) * values

    m, n = A.shape
    columns = Bounds.of(xp, vector(1, n, -1.0), vector(2, n, 1.0), Form())
    return LP(
        vector(0, n, 1.0), A, columns, Bounds.of(xp, vector(3, m, 0.5), vector(4, m, 9.0), Form())
    )


def _sizes(xp, A, a, _):
    member = _lp(xp, A, [a[..., k : k + 1] for k in range(5)])
    scaled = scale(xp, member, xp.full(1, 1e-8), 0.0, Style.EXACT, _lp(xp, A, [1.0] * 5))
    return [*scaled.tolerances.bounds, *scaled.tolerances.costs, *map(xp.as_float, scaled.same)]


def test_the_sizes_are_those_of_measuring_everything():
    rng = np.random.default_rng(0)
    changed = rng.choice([1e-14, 0.0, 1.5, -1.0, 1e3, 1e15], (300, 7))
    factors = np.where(rng.random((300, 7)) < 0.2, changed, 1.0)
    arrays = {"A": rng.uniform(0.5, 2, (7, 13)), "a": factors, "b": np.ones(13)}
    assert_compiles_to_numpy(Function(_sizes, (1,) * 10), Batch.of(arrays, {}), "general")
