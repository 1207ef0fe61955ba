"""Assertions that several test files share."""

import tracemalloc

import numpy as np

import lpx
from tests.support.reference import fields_of, judge, members


def assert_agrees(solution, problem, share=1.0, **options):
    """No claim is wrong, and at least that share of the members is certified."""
    wrong, uncertified = judge(solution.status, solution.objective, fields_of(problem), **options)
    assert not wrong.any(), np.flatnonzero(wrong)
    assert 1 - uncertified.mean() >= share, np.flatnonzero(uncertified)


def assert_vertices(solution, problem):
    """Each optimal member's x is the basic solution that its basis defines."""
    for k, (_, A, *limits) in enumerate(members(fields_of(problem))):
        member = solution[k] if problem.batch_shape else solution
        if member.success:
            (m, _), (row_lower, row_upper, lower, upper) = A.shape, limits
            K, basic = np.hstack([A, -np.identity(m)]), member.basis == 0
            assert member.basis.dtype == np.int8
            assert basic.sum() == m == np.linalg.matrix_rank(K[:, basic])
            sides = np.r_[lower, row_lower], np.r_[upper, row_upper]
            assert np.isinf(sides)[:, member.basis == 2].all()
            v = np.select([member.basis == -1, member.basis == 1], sides, 0.0)
            v[basic] = np.linalg.solve(K[:, basic], -K @ v)
            np.testing.assert_allclose(member.x, v[: len(lower)], atol=1e-10 * max(1, abs(v).max()))


def padded(problem, m, n):
    """The same problems with idle rows and columns, and every bound as a full array."""
    grown = []
    for c, A, row_lower, row_upper, lower, upper in members(fields_of(problem)):
        rows, columns = (0, m - len(A)), (0, n - len(c))
        limits = np.pad(row_lower, rows, constant_values=-np.inf), np.pad(row_upper, rows)
        grown.append(
            (
                np.pad(c, columns),
                np.pad(A, (rows, columns)),
                *limits,
                np.pad(lower, columns),
                np.pad(upper, columns),
            )
        )
    return lpx.Problem(*map(np.array, zip(*grown, strict=True)))


def stacked(problems):
    everyone = [member for problem in problems for member in members(fields_of(problem))]
    return lpx.Problem(*map(np.array, zip(*everyone, strict=True)))


def peak_bytes(run):
    tracemalloc.start()
    try:
        return run(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
