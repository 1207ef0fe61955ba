"""The sparse LU against dense solves, as Python, where memory is checked, and as machine code."""

import ctypes
import inspect

import numpy as np
import pytest
from scipy import sparse

from lpx._fused.language import words_in
from lpx._fused.lu import basis, pool, recalling, start_rule, updates
from lpx._fused.run.sparse import routines
from lpx._fused.trace.sparse_factor import ROUTINES


class Factor:
    def __init__(self, A, compiled):
        (self.m, self.n), self.compiled, listed = A.shape, compiled, sparse.coo_array(A)
        self.K = np.hstack([A, -np.eye(self.m)])
        size = pool.pool_bytes(self.m, self.n, listed.nnz)
        # What lies past the end must stay as it is.
        self.memory, self.pool = np.full(size // 8 + 64, np.nan), pool.Pool()
        start = self.memory.ctypes.data if compiled else 0
        tables = listed.row.astype(np.int32), listed.col.astype(np.int32)
        self.call(pool.create, 1, listed.data, start, self.m, self.n, listed.nnz, *tables)

    def call(self, routine, size, *given):
        operands = [v if type(v) is int else np.atleast_1d(v).copy() for v in given]
        if not self.compiled:
            out = [None] * size
            own = self.pool.basis if inspect.getmodule(routine) is basis else self.pool
            routine(own, out, *(v if type(v) is int else v.tolist() for v in operands))
            return np.array(out, float)
        out, kind = (
            np.full(size, np.nan),
            ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * (2 + len(given))),
        )
        words = (v if type(v) is int else v.ctypes.data for v in (self.memory, out, *operands))
        kind(int(routines.addresses("lu")[ROUTINES.index(routine)]))(*words)
        assert np.isnan(self.memory[-63:]).all()
        return out

    def choose(self, columns, least=0.0):
        self.call(pool.choose_columns, 1, np.isin(range(self.n + self.m), columns) * 1.0, least)

    def order(self):
        parts = self.call(basis.basic, self.m), self.call(basis.nonbasic, self.n)
        assert sorted(np.concatenate(parts)) == list(range(self.n + self.m))
        return [part.astype(int) for part in parts]

    def pivot(self, i, j):
        row, column = (
            self.call(basis.row, self.n, float(i)),
            self.call(basis.column, self.m, float(j)),
        )
        return self.call(basis.update, 1, float(i), float(j), row[j], column)[0]

    def tableau(self):
        basic, nonbasic = self.order()
        return -np.linalg.solve(self.K[:, basic], self.K[:, nonbasic])

    def assert_solves(self, rng):
        """Residuals are small beside their own terms, however ill-conditioned B is."""
        B, N = (self.K[:, part] for part in self.order())
        j, i = rng.integers(self.n), rng.integers(self.m)
        v, g = (rng.normal(size=k) * (rng.random(k) < rng.random()) for k in (self.n, self.m))
        for given, x in [
            (v, self.call(basis.ftran, self.m, v)),
            (np.eye(self.n)[j], self.call(basis.column, self.m, float(j))),
        ]:
            terms = abs(B) @ abs(x) + abs(N) @ abs(given)
            assert abs(B @ x + N @ given).max() <= 1e-10 * terms.max() + 1e-13
        T, condition = self.tableau(), np.linalg.cond(B)
        for given, found in [
            (g, self.call(basis.btran, self.n, g)),
            (np.eye(self.m)[i], self.call(basis.row, self.n, float(i))),
        ]:
            error = abs(found - given @ T).max()
            assert error <= 1e-12 * condition * (1 + (abs(given) @ abs(T)).max())


@pytest.fixture(params=[False, True], ids=["python", "compiled"])
def compiled(request):
    return request.param


def random_matrix(rng, decades=0):
    m, n = rng.integers(1, 50), rng.integers(1, 70)
    A = rng.normal(size=(m, n)) * (rng.random((m, n)) < rng.choice([0.03, 0.08, 0.2, 1]))
    A[0, 0] = 1
    if rng.random() < 0.5:
        # Whole numbers cancel exactly.
        A = np.sign(A)
    return (
        A * 10 ** rng.uniform(-decades, decades, (m, 1)) * 10 ** rng.uniform(-decades, decades, n)
    )


@pytest.mark.parametrize("decades", [0, 2])
def test_any_columns_give_a_basis_of_their_rank(compiled, decades):
    rng = np.random.default_rng(decades)
    for _ in range(300 if compiled else 40):
        lu = Factor(random_matrix(rng, decades), compiled)
        wanted = np.flatnonzero(
            rng.random(lu.n + lu.m) < np.repeat(rng.random(2) ** [1, 4], [lu.n, lu.m])
        )
        lu.choose(wanted, 1e-9)
        basic = lu.order()[0]
        assert set(basic[basic < lu.n]) <= set(wanted)
        if not decades and len(wanted):
            assert np.isin(basic, wanted).sum() == np.linalg.matrix_rank(lu.K[:, wanted])
        lu.assert_solves(rng)


def test_a_singular_basis_is_repaired_with_slacks(compiled):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(12, 12))
    A[:, 3], A[:, 7], A[:, 9] = A[:, 1] / 3 - A[:, 2], 0, A[:, 8] * (1 + 1e-15)
    lu = Factor(A, compiled)
    lu.choose(range(12))
    basic = lu.order()[0]
    assert (basic >= 12).sum() == 3 and np.linalg.cond(lu.K[:, basic]) < 1e5
    lu.assert_solves(rng)


def test_the_threshold_refuses_a_tiny_sparse_pivot(compiled):
    A = np.array([[1e-10, 1, 0, 0], [1, 1, 1, 1], [0, 1, 2, 1], [0, 1, 1, 3]])
    rng = np.random.default_rng(0)
    # Whole numbers would cancel exactly, even after growth.
    lu = Factor(np.hstack([A, np.ones((4, 1))]) * rng.uniform(1, 1.1, (4, 5)), compiled)
    lu.choose(range(4))
    v, g, T = rng.normal(size=5), rng.normal(size=4), lu.tableau()
    np.testing.assert_allclose(lu.call(basis.ftran, 4, v), T @ v, rtol=0, atol=1e-14)
    np.testing.assert_allclose(lu.call(basis.btran, 5, g), g @ T, rtol=0, atol=1e-14)


def test_an_arrowhead_does_not_fill_in():
    A = np.eye(40)
    A[0], A[:, 0] = 0.5, 0.5
    lu = Factor(A, compiled=False)
    lu.choose(range(40))
    assert lu.pool.basis.nucleus.entries.count == 2 * 39


def test_updates_and_refactorisations_keep_the_solves_right(compiled):
    rng = np.random.default_rng(1)
    for _ in range(30 if compiled else 4):
        lu = Factor(random_matrix(rng), compiled)
        lu.choose([])
        for _ in range(updates.MOST_UPDATES + 30):
            T, before = abs(lu.tableau()), lu.order()
            i, j = rng.choice(np.argwhere(0.3 * T.max() <= T))
            assert not lu.pivot(i, j)
            assert lu.order()[0][i] == before[1][j]
            lu.assert_solves(rng)


def test_a_pivot_on_a_zero_fails_until_columns_are_chosen_anew(compiled):
    lu = Factor(np.array([[1.0, 0.1], [3.0, 0.3]]), compiled)
    lu.choose([0, 3])
    i, j = (list(part).index(k) for part, k in zip(lu.order(), (3, 1), strict=True))
    assert lu.call(basis.update, 1, float(i), float(j), 1e-17, np.array([-0.1, 3e-17]))[0]
    lu.choose([0, 1])
    lu.assert_solves(np.random.default_rng(0))


def test_a_solve_skips_zeros():
    A = np.eye(300) + np.eye(300, k=1) * (np.arange(300) % 3 > 0)
    lu = Factor(A, compiled=False)
    lu.choose(range(300))
    for routine in (basis.row, basis.column):
        lu.call(routine, 300, 150.0)
        assert lu.pool.basis.by_step.count <= 3


def test_pricing_leaves_out_the_basic_columns():
    rng = np.random.default_rng(0)
    lu = Factor(rng.normal(size=(30, 40)), compiled=False)
    lu.choose(range(30))
    for _ in range(20):
        lu.assert_solves(rng)
    slices = lu.pool.basis.slices
    assert slices.late_count == 0 and slices.start[slices.count] == 12 * 30


def test_the_pool_recalls_a_blocks_bases_until_it_ends_and_the_pilots_for_ever(compiled):
    rng = np.random.default_rng(2)
    lu, size, known = Factor(rng.normal(size=(8, 20)), compiled), 28, []
    lu.call(pool.choose_reference, 1, (np.arange(size) >= 20) * 1.0, np.zeros(size), np.zeros(size))
    reference = set(range(20, 28)), 0

    def recall(k, position):
        query = np.eye(size)[k]
        lu.call(recalling.recall, 1, 1.0, query, query, 0.5, 0.0, position, 16)
        lu.assert_solves(rng)
        return set(lu.order()[0]), lu.call(recalling.recalled_sides, 20)[0]

    for k in range(size):
        assert recall(k, position=-1 if k < 10 else 1) == reference
        for _ in range(pool.FACTORISATION):
            lu.pivot(*rng.choice(np.argwhere((T := abs(lu.tableau())) > 0.3 * T.max())))
        lu.call(pool.remember, 1, np.full(20, k + 1.0), 1.0, np.eye(size)[k], 0.0, 0.0)
        known.append((set(lu.order()[0]), k + 1))
    for k in rng.integers(size, size=100):
        assert recall(k, position=15) == known[k]
    # A block's first member need not come to the pool at all.
    assert [recall(k, position=35) for k in (5, 15)] == [known[5], reference]
    assert 8 * words_in(pool.Pool) <= 2048


def test_a_basis_that_serves_again_and_again_loses_its_updates():
    rng = np.random.default_rng(0)
    lu, zeros = Factor(rng.normal(size=(8, 20)), compiled=False), np.zeros(28)
    lu.call(pool.choose_reference, 1, (np.arange(28) >= 20) * 1.0, zeros, zeros)
    lu.call(recalling.recall, 1, 1.0, zeros, zeros, 0.0, 0.0, 0, 0)
    lu.pivot(0, 0)
    lu.call(pool.remember, 1, zeros, 1.0, zeros, 1.0, 0.0)
    updates_left = []
    for _ in range(pool.FACTORISATION + 1):
        lu.call(recalling.recall, 1, 1.0, zeros, zeros, 0.0, 0.0, 0, 0)
        updates_left.append(lu.pool.basis.etas.count)
    assert updates_left == [1] * pool.FACTORISATION + [0] and (lu.order()[0] < 20).sum() == 1
    lu.assert_solves(rng)


@pytest.mark.parametrize(
    ("by_score", "from_last", "share"), [(1000, 500, 0.9), (1000, 3000, 0.1), (100, 10, 0)]
)
def test_the_last_basis_is_followed_where_scores_are_dear_and_it_is_not(by_score, from_last, share):
    rule, followed = start_rule.StartRule(), []
    start_rule.reset(rule)
    for _ in range(400):
        followed.append(rule.follows_last)
        start_rule.observe(rule, from_last if rule.follows_last else by_score)
    assert np.mean(followed) == pytest.approx(share, abs=0.1 * (share > 0))


@pytest.mark.parametrize(("queries", "expected"), [([0, 1], [1, 1]), ([5, 0], [2, 2])])
def test_a_block_follows_on_from_the_pilots_best_basis_or_else_its_last(queries, expected):
    rng = np.random.default_rng(0)
    lu, unit = Factor(rng.normal(size=(8, 20)), compiled=False), np.eye(28)
    lu.call(pool.choose_reference, 1, (np.arange(28) >= 20) * 1.0, 0 * unit[0], 0 * unit[0])

    def recall(k, position):
        lu.call(recalling.recall, 1, 1.0, unit[k], unit[k], 0.5, 0.0, position, 16)
        return lu.pool.current

    for k in range(2):
        recall(k, position=-1)
        for _ in range(pool.FACTORISATION):
            lu.pivot(*rng.choice(np.argwhere((T := abs(lu.tableau())) > 0.3 * T.max())))
        lu.call(pool.remember, 1, unit[k], 1.0, unit[k], 0.0, 0.0)
    lu.pool.rule.by_score.pivots = 100 * start_rule.FAR
    assert [recall(k, position) for position, k in enumerate(queries)] == expected


def test_patience_shrinks_while_members_give_way_and_then_returns():
    rule, found = start_rule.StartRule(), []
    start_rule.reset(rule)
    for needed in [9.0] * 6 + [0.01] * 5:
        start_rule.observe_ending(rule, min(needed, rule.patience))
        found.append(1 / rule.patience)
    assert found == [2, 4, 8, 16, 16, 16, 8, 4, 2, 1, 1]


def test_the_last_basis_is_not_followed_once_a_member_has_given_way_from_it():
    rule = start_rule.StartRule()
    start_rule.reset(rule)
    for pivots in (1000, 1000, 100):
        start_rule.observe(rule, pivots)
    assert rule.follows_last
    start_rule.observe_ending(rule, 1.0)
    start_rule.observe(rule, 100)
    assert not rule.follows_last
