"""SciPy's own installed tests of `linprog`, run against lpx's."""

import pytest
from scipy.optimize.tests import test_linprog as theirs

import lpx

_PRESOLVE = "it asserts that presolve leaves no iterations"
_OPTIONS = "lpx does not check the values of options that only steer HiGHS"
EXCLUDED = {
    "test_integrality_without_highs": "lpx refuses integer variables",
    **dict.fromkeys([f"test_invalid_option_values[options{k}]" for k in (1, 2, 7)], _OPTIONS),
    **dict.fromkeys(["test_bounds_fixed", "test_infeasible_inequality_bounds"], _PRESOLVE),
    **dict.fromkeys(["test_empty_constraint_2", "test_zero_row_3", "test_zero_row_4"], _PRESOLVE),
    **dict.fromkeys(["test_singleton_row_eq_1", "test_singleton_row_ub_1"], _PRESOLVE),
}


@pytest.fixture(autouse=True)
def in_scipys_place(request, monkeypatch):
    if request.node.name in EXCLUDED:
        pytest.skip(EXCLUDED[request.node.name])
    monkeypatch.setattr(theirs, "linprog", lpx.linprog)


class TestHighs(theirs.LinprogHiGHSTests):
    """SciPy's other classes repeat these for each of its solvers, which are all one to lpx."""

    method = "highs"
    options = {}  # noqa: RUF012
