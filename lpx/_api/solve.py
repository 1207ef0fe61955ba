"""The main front doors."""

from dataclasses import replace
from typing import Any

from lpx._api.batching import to_solution
from lpx._api.settings import Settings, per_member
from lpx._core.libraries import readable, to_numpy
from lpx._data.problem import Problem, require_problem
from lpx._data.solution import Solution, noting
from lpx._methods.base import Options
from lpx._methods.papers.entropic import Entropic
from lpx._pipeline.attempts import START_PREFIX
from lpx._pipeline.plans import Solve, SolveSmoothed, history_entries, options_for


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
) -> Solution:
    """Solve every member of the batch. No member raises: read `Solution.status`.

    Args:
        problem: One LP, or a batch of them.
        method: `"auto"`, `"interior-point"`, `"affine-scaling"`, `"primal-affine"`,
            `"entropic"`, `"penalty"`, `"active-set"`, or an instance of a method's options.
            Only `"auto"` hands uncertified members to a second method.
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
        warm_start: An earlier solution, for each member or one for all. `"auto"` and
            `"interior-point"` pivot from it first. The other methods take it as `start`.
        threads: For the fused engine. By default, all usable cores.
        history: Record every iterate in `Solution.history`.
        progress: Show a progress bar.
    """
    require_problem(problem)
    settings = Settings(backend, engine, tol, max_iter, threads, progress, atol)
    options = options_for(method)
    algorithms = options._algorithms()
    plan = Solve(
        algorithms,
        problem.maximize,
        vertex=bool(vertex),
        pivots_first=warm_start is not None and options._starts_from is None,
        rescues=method == "auto",
        history_entries=history_entries(algorithms, problem.A.shape[-2:], max_iter)
        if history
        else 0,
    )
    results = settings.run(plan, problem, _start(problem, options, warm_start))
    return noting(to_solution(results, problem, bool(vertex)), settings.tried(method != "auto"))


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
        history_entries(options._algorithms(), problem.A.shape[-2:], max_iter) if history else 0
    )
    plan = SolveSmoothed(replace(options, start=None), problem.maximize, entries)
    results = settings.run(plan, problem, {"mu": mu} | _start(problem, options, warm_start))
    return noting(to_solution(results, problem), settings.tried(smoothed=True))


def _start(problem: Problem, options: Options, warm_start: Solution | None) -> dict[str, Any]:
    (m, n), field = problem.A.shape[-2:], options._starts_from
    sizes = {"x": n, "row_dual": m, "reduced_cost": n, "basis": n + m}
    if (start := getattr(options, "start", None)) is not None and field:
        if warm_start is not None:
            raise ValueError("pass either warm_start or the method's own start, not both")
        return {START_PREFIX + field: per_member("start", start, problem, sizes[field])}
    if warm_start is None:
        return {}
    if not isinstance(warm_start, Solution):
        raise TypeError(
            f"warm_start must be an lpx.Solution, not {type(warm_start).__name__}. "
            "To start from a bare x, use lpx.locate_vertex(problem, x)."
        )
    given = {name: getattr(warm_start, name) for name in ([field] if field else sizes)}
    return {
        START_PREFIX + name: per_member(f"warm_start.{name}", values, problem, sizes[name])
        for name, values in given.items()
        # An idle row or column that is added to an empty problem has no place in the basis.
        if values is not None and (name != "basis" or (m and n))
    }
