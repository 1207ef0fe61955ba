"""The sparse LDLᵀ against dense solves, as Python and as machine code."""

import ctypes

import numpy as np
import pytest
from scipy import sparse

from bench import job_workloads, textbook_models
from lpx._core.coo import CooMatrix
from lpx._fused.language import as_words
from lpx._fused.ldl import factor
from lpx._fused.ldl.dense import WIDTH
from lpx._fused.run.sparse import routines
from lpx._fused.run.sparse.analysis import Analysis
from lpx._fused.trace.pattern import Pattern
from lpx._fused.trace.sparse_ldl import ROUTINES


def analysed(A):
    listed = CooMatrix.of(A)
    return Analysis(Pattern(listed.shape, listed.rows, listed.columns)), listed.values


def solved(A, diagonal, rhs, floor=0.0, dtype=None):
    """Compiled for that float type, if one is given."""
    (analysis, entries), kind = analysed(A), dtype or float
    L = analysis.structure
    # What lies past each end must stay as it is.
    own, out = (
        np.full(k + 8, np.nan, kind) for k in (factor.factor_length(L), 2 * L.nodes + WIDTH)
    )
    entries, diagonal, floor, eps, rhs = (
        np.array(v, kind) for v in (entries, diagonal, floor + 0 * rhs, [np.finfo(kind).eps], rhs)
    )
    calls = (own, entries, diagonal, floor, eps), (out, own, rhs)
    for number, arrays in enumerate(calls):
        if dtype is None:
            with np.errstate(invalid="ignore"):
                ROUTINES[number](*arrays, L)
            continue
        address = int(routines.addresses("ldl", np.dtype(dtype).name)[number])
        held = *arrays, as_words(L)
        ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(held))(address)(
            *(v.ctypes.data for v in held)
        )
    assert np.isnan(own[-8:]).all() and np.isnan(out[-8:]).all()
    return out[: L.nodes]


def augmented(A, diagonal):
    return sparse.block_array([[None, A.T], [A, None]]).toarray() + np.diag(diagonal)


def bordered(rng, most):
    """With some dense rows and columns, singletons and empty lines."""
    m, n = rng.integers(1, most, 2)
    mask = rng.random((m, n)) < rng.choice([0.5, 1.5, 4]) / min(m, n)
    mask[rng.random(m) < rng.choice([0, 0.1])] = True
    mask[:, rng.random(n) < rng.choice([0, 0.1])] = True
    mask[0, 0] = True
    return sparse.csr_array(rng.standard_normal((m, n)) * mask)


@pytest.mark.parametrize(
    ("dtype", "most", "count"), [(None, 45, 25), (np.float64, 260, 120), (np.float32, 120, 40)]
)
def test_solves_match_dense_ones(dtype, most, count):
    rng, parts = np.random.default_rng(0), np.zeros(3, int)
    for _ in range(count):
        m, n = (A := bordered(rng, most)).shape
        diagonal = rng.uniform(0.5, 2, n + m) * np.repeat([-1, 1], [n, m])
        rhs, K, L = rng.standard_normal(n + m), augmented(A, diagonal), analysed(A)[0].structure
        error = 1e4 * np.finfo(dtype or float).eps
        np.testing.assert_allclose(K @ solved(A, diagonal, rhs, dtype=dtype), rhs, atol=error)
        parts += L.row_start[L.head] > 0, L.wide_count > 0, L.nodes - L.head > min(32, most / 4)
    assert parts.all()


def test_the_analysis_is_the_same_as_python(monkeypatch):
    rng = np.random.default_rng(1)
    matrices = [bordered(rng, 60) for _ in range(20)]
    compiled = [analysed(A)[0].structure for A in matrices]
    monkeypatch.setattr(routines, "has_source", lambda: False)
    for A, expected in zip(matrices, compiled, strict=True):
        L = analysed(A)[0].structure
        assert (L.node == expected.node).all() and (L.slot == expected.slot)[: A.nnz].all()


def test_dependent_rows_and_infinite_diagonals():
    rng = np.random.default_rng(0)
    A = rng.standard_normal((30, 90)) * (rng.random((30, 90)) < 0.15)
    A[7], A[9], fixed = A[3] - 2 * A[4], 0, np.arange(90) < 10
    diagonal, b = np.r_[np.where(fixed, -np.inf, -1), np.zeros(30)], A @ (rng.random(90) * ~fixed)
    x = solved(sparse.csr_array(A), diagonal, np.r_[np.zeros(90), b], dtype=float)[:90]
    assert not x[fixed].any()
    np.testing.assert_allclose(A @ x, b, atol=1e-12)


def test_an_equality_that_is_eliminated_early_takes_its_floor():
    A = sparse.csr_array(np.random.default_rng(0).standard_normal((50, 4)))
    diagonal, rhs = np.repeat([-1.0, 0, 1], [4, 2, 48]), np.ones(54)
    expected = np.linalg.solve(augmented(A, np.where(diagonal, diagonal, 1e-3)), rhs)
    np.testing.assert_allclose(solved(A, diagonal, rhs, 1e-3, float), expected, atol=1e-9)


def _dense_row_and_column(size):
    border = np.ones((size, 1))
    return {"A": sparse.block_array([[sparse.eye_array(size), border], [border.T, None]])}


@pytest.mark.parametrize(
    "build",
    [
        lambda size: job_workloads.tail_risk(size, 20),
        lambda size: job_workloads.median_fit(size, 5),
        lambda size: textbook_models.two_stage(size // 10),
        lambda size: textbook_models.facility_location(size // 10),
        textbook_models.battery,
        _dense_row_and_column,
    ],
)
def test_dense_lines_do_not_fill_the_factor(build):
    for size in (300, 3000):
        A = sparse.csr_array(build(size)["A"])
        L = analysed(A)[0].structure
        assert L.tail + L.pitch**2 < 6 * A.nnz


def test_the_order_of_a_grid_is_far_better_than_its_bands():
    A = textbook_models.image_denoising(side := 60)["A"]
    assert analysed(A)[0].size.multiplications < 0.2 * A.shape[0] * (2 * side) ** 2 / 2


def test_a_factor_past_the_size_limit_is_known_not_to_fit():
    A = sparse.random_array((12_000, 40_000), density=6e-4, rng=0, format="csr")
    assert not analysed(A)[0].fits
