"""The public face of the solver for CVXPY, which imports CVXPY only when one is made."""

from typing import Any, Self


class CvxpySolver:
    """For CVXPY's `problem.solve(solver=lpx.CvxpySolver())`, which then sets values and duals.

    With CVXPY's `warm_start`, which is on by default, each solve starts from the last one's basis.
    An infeasible problem's duals are its certificate. For many values of a parameter at once,
    `from_cvxpy` is far faster.

    Args:
        **options: `method`, `engine`, `vertex`, `tol`, `atol`, `max_iter` and `threads`, as in
            `solve`. They may also be given to `problem.solve`.

    Example:
        >>> x = cp.Variable(2, nonneg=True)
        >>> problem = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), [cp.sum(x) <= 3])
        >>> float(problem.solve(solver=lpx.CvxpySolver()))
        6.0
    """

    def __new__(cls, **options: Any) -> Self:
        try:
            from lpx._api.modelling.conic import ConicLpx
        except ImportError as error:
            raise ImportError('this needs CVXPY: in a clone, pip install ".[cvxpy]"') from error
        solver: Any = object.__new__(ConicLpx)
        return solver

    def __init__(self, **options: Any) -> None:
        self._options = options

    def __reduce__(self) -> tuple[Any, ...]:
        return CvxpySolver, (), vars(self)

    # CVXPY keeps a problem's compiled form for as long as its solver stays equal.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, CvxpySolver) and self._options == other._options

    def __hash__(self) -> int:
        return hash(frozenset(self._options))

    def __repr__(self) -> str:
        return f"CvxpySolver({', '.join(f'{k}={v!r}' for k, v in self._options.items())})"
