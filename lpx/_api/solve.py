"""The main entry points."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lpx._api.batching import to_solution
from lpx._api.blocks import block_count
from lpx._api.keeping.typical import kept_model
from lpx._api.request import Request, start_arrays
from lpx._api.settings import Settings, per_member
from lpx._core.entry_points import entry_point
from lpx._core.libraries import readable, to_numpy
from lpx._data.problem import Problem, matrix_shape, require_problem
from lpx._data.solution import Solution, noting
from lpx._methods.base import Options
from lpx._methods.papers.entropic import Entropic
from lpx._pipeline.plans import history_entries, options_for
from lpx._pipeline.smoothed import SolveSmoothed


@entry_point
def solve(
    problem: Problem,
    *,
    method: str | Options = "auto",
    backend: Any = None,
    engine: str = "auto",
    vertex: bool = False,
    tol: float | None = None,
    atol: float = 0.0,
    max_iter: int | None = None,
    warm_start: Solution | None = None,
    threads: int | None = None,
    history: bool = False,
    progress: bool = False,
    keep: Iterable[str] | None = None,
) -> Solution:
    """Solve every member of the batch. No member raises: read `Solution.status`.

    Args:
        problem: One LP, or a batch of them.
        method: `"auto"`, `"interior-point"`, `"dual-simplex"`, `"affine-scaling"`,
            `"primal-affine"`, `"entropic"`, `"penalty"`, `"active-set"`, or an instance of a
            method's options. Only `"auto"` hands uncertified members to a second method.
        backend: `"numpy"`, `"jax"`, `"cupy"`, `"torch"` or an Array API namespace, for the
            work and the results. By default, the problem's own.
        engine: `"array"` for the library's own operations, `"fused"` for one compiled kernel,
            or `"auto"` for the kernel where it repays its compile time.
        vertex: Go on to a basic solution, and report its `basis`.
        tol: The objective's relative error that OPTIMAL allows. 1e-8 in float64 and 1e-4 in
            float32.
        atol: A violation of each row and bound, in your own units, that is not INFEASIBLE.
            It never loosens a problem that is feasible as it stands.
        max_iter: The most iterations for a member, over all methods.
        warm_start: An earlier solution, for each member or one for all. The papers' methods
            take it as `start`, and the others pivot from it first.
        threads: For the fused engine. By default, all usable cores.
        history: Record every iterate in `Solution.history`.
        progress: Show a progress bar.
        keep: Which of `x`, `row_dual`, `reduced_cost`, `farkas`, `ray` and `basis` to store. The
            others are None, and every member is certified all the same. By default, all.

    Returns:
        Arrays with the batch's axes, in the backend's library and the problem's float type.

    Example:
        >>> lpx.solve(lpx.Problem([1, 2], [[1, 1]], row_lower=3, upper=[[5, 5], [1, 1]]))
        Solution(batch (2,): 1 OPTIMAL, 1 INFEASIBLE)
    """
    settings = Settings(backend, engine, tol, max_iter, threads, progress, atol)
    request, reference = Request(settings, method, vertex, history, keep), None
    require_problem(problem)
    # The blocks of a long batch share one reference.
    if block_count(problem) > 1 and request.pivots_first:
        kept = kept_model(problem, settings, bool(vertex))
        reference = kept.reference({}) if kept else None
    return request(problem, warm_start, reference)


@entry_point
def solve_smoothed(
    problem: Problem,
    mu: Any,
    *,
    method: Entropic | None = None,
    backend: Any = None,
    engine: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    warm_start: Solution | None = None,
    threads: int | None = None,
    history: bool = False,
    progress: bool = False,
) -> Solution:
    """Minimise `c·x + mu Σ t ln t`, where t is the distance from each bound of x and of Ax.

    The solution is unique and smooth in the data. The objective includes the entropy, and the
    status speaks of this problem, which is never unbounded. When maximising, the entropy term
    is subtracted. The other arguments are those of `solve`.

    Args:
        problem: One LP, or a batch of them.
        mu: A positive number, or an array with the batch's axes.
        method: The search and its parameters.

    Returns:
        The smoothed problem's solution.

    Example:
        >>> lpx.solve_smoothed(lpx.Problem([1, 2], [[1, 1]], 1, 1), mu=1).x.round(3).tolist()
        [0.731, 0.269]
    """
    require_problem(problem)
    settings = Settings(backend, engine, tol, max_iter, threads, progress)
    options = options_for(method or "entropic")
    if not isinstance(options, Entropic):
        raise TypeError(f"method must be an lpx.Entropic, not {method!r}")
    mu = per_member("mu", mu, problem, None)
    if not mu.ndim and readable(mu) is not None and not 0 < to_numpy(mu) < float("inf"):
        raise ValueError(
            f"mu must be positive and finite, not {to_numpy(mu)}. For mu = 0, use solve."
        )
    entries = (
        history_entries(options._algorithms(), matrix_shape(problem), max_iter) if history else 0
    )
    plan = SolveSmoothed(replace(options, start=None), problem.maximize, entries)
    results = settings.run(plan, problem, {"mu": mu} | start_arrays(problem, options, warm_start))
    return noting(to_solution(results, problem), settings.tried(smoothed=True))
