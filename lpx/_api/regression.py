"""Quantile regression, by Coleman and Li's method."""

from typing import Any, NamedTuple

import numpy as np

from lpx._api.batching import to_solution
from lpx._api.settings import Settings
from lpx._core.entry_points import entry_point
from lpx._core.libraries import namespace_of, readable, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes
from lpx._data.assembly import constant_like, dense, joined
from lpx._data.inputs import as_arrays
from lpx._data.problem import Problem
from lpx._lp.status import Status
from lpx._methods.base import Options
from lpx._pipeline.plans import Solve, options_for


class QuantileFit(NamedTuple):
    """Arrays with the batch's leading axes.

    Attributes:
        coef: The coefficients, `(..., features)`.
        loss: The sum of `quantile * r` over positive residuals and `(quantile - 1) * r` over
            negative ones.
        status: `Status` integers. OPTIMAL is certified, as in `solve`.
        iterations: Steps taken.

    Example:
        >>> lpx.quantile_regression([[1], [1], [1]], [1, 2, 9]).coef.round(6).tolist()
        [2.0]
    """

    coef: Array
    loss: Array
    status: Array
    iterations: Array

    @property
    def success(self) -> Array:
        """Where the status is OPTIMAL."""
        return self.status == int(Status.OPTIMAL)


@entry_point
def quantile_regression(
    X: Any,
    y: Any,
    quantile: Any = 0.5,
    *,
    intercept: bool = False,
    method: str | Options = "affine-scaling",
    backend: Any = None,
    engine: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    threads: int | None = None,
    progress: bool = False,
) -> QuantileFit:
    """Fit `y ≈ X coef` at a quantile. 0.5 is the least-absolute-deviations fit.

    Ties in the data can stall Coleman and Li's method. Pivots then finish from where it stopped.
    The remaining arguments are those of `solve`.

    Args:
        X: `(..., observations, features)`.
        y: `(..., observations)`.
        quantile: A number between 0 and 1, or an array of them with the batch's axes.
        intercept: Put a column of ones before X's own.

    Returns:
        The coefficients, with each fit's status.

    Example:
        >>> fit = lpx.quantile_regression([[0], [1], [2], [3]], [1, 3, 5, 7], intercept=True)
        >>> fit.coef.round(6).tolist()
        [1.0, 2.0]
    """
    settings = Settings(backend, engine, tol, max_iter, threads, progress)
    X, y, quantile = as_arrays({"X": X, "y": y, "quantile": quantile}).values()
    if X.ndim < 2 or y.ndim < 1 or X.shape[-2] != y.shape[-1]:
        raise ValueError(
            f"X has shape {tuple(X.shape)} and y has {tuple(y.shape)}, but they must be "
            "(..., observations, features) and (..., observations)"
        )
    try:
        broadcast_shapes([tuple(X.shape[:-2]), tuple(y.shape[:-1]), tuple(quantile.shape)])
    except ValueError:
        raise ValueError(
            f"the batch axes do not broadcast: X has {tuple(X.shape[:-2])}, y has "
            f"{tuple(y.shape[:-1])} and quantile has {tuple(quantile.shape)}. To fit every "
            "quantile to every data set, pass quantile[:, None]."
        ) from None
    if (
        readable(quantile) is not None
        and not ((levels := to_numpy(quantile)) > 0).all() & (levels < 1).all()
    ):
        raise ValueError("quantile must lie strictly between 0 and 1")
    X = dense(X)
    if intercept:
        X = joined([constant_like(np.ones((X.shape[-2], 1)), X), X], own_axes=2)
    # The dual: the coefficients are its rows' multipliers.
    upper, order = quantile[..., None], (*range(X.ndim - 2), X.ndim - 1, X.ndim - 2)
    transposed = namespace_of(X).permute_dims(X, order)
    problem = Problem(y, transposed, 0.0, 0.0, upper - 1, upper, maximize=True)
    plan = Solve(options_for(method)._algorithms(), maximize=True, fallback=True)
    solution = to_solution(settings.run(plan, problem, {}), problem)
    return QuantileFit(solution.row_dual, solution.objective, solution.status, solution.iterations)
