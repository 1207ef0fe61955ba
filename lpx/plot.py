"""Pictures of solutions. They need matplotlib, and each returns the axes that it drew on."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpx._api.solve import solve
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem, require_problem
from lpx._data.solution import Solution, status_counts
from lpx._lp.model import INFINITE_BOUND
from lpx._methods.base import Options

__all__ = ["convergence", "paths", "statuses"]

_METHODS = (
    "interior-point",
    "affine-scaling",
    "primal-affine",
    "entropic",
    "penalty",
    "active-set",
)
_QUANTITIES = ("error", "objective", "primal_residual", "dual_residual", "measure")
_STATUS_COLOURS = ("tab:blue", "tab:orange", "tab:purple", "tab:green", "tab:red", "tab:gray")
_MOST_CURVES = 50


def _axes(ax: Any) -> Any:
    if ax is not None:
        return ax
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("lpx.plot needs matplotlib: pip install matplotlib") from error
    return pyplot.subplots(layout="constrained")[1]


def convergence(
    solutions: Solution | Mapping[str, Solution], quantity: str = "error", *, ax: Any = None
) -> Any:
    """Draw histories against the iteration, with one curve for each of a batch's first 50.

    Args:
        solutions: From `solve(..., history=True)`, or several of them by label.
        quantity: A field of the history, or `"error"` for the greatest of the two residuals
            and the objective's relative distance from its final value.
        ax: Matplotlib axes. By default, a new figure's.

    Returns:
        The axes.

    Example:
        >>> solution = lpx.solve(lpx.random_problem(3, 7), history=True)
        >>> axes = lpx.plot.convergence({"default": solution})
    """
    if quantity not in _QUANTITIES:
        raise ValueError(f"unknown quantity {quantity!r}: use one of {_QUANTITIES}")
    labelled = {"": solutions} if isinstance(solutions, Solution) else solutions
    curves = {label: _curves(solution, quantity) for label, solution in labelled.items()}
    ax = _axes(ax)
    for colour, (label, values) in enumerate(curves.items()):
        lines = ax.plot(values.T, ".-", color=f"C{colour}", alpha=1 if len(values) < 4 else 0.35)
        for line in lines[:1]:
            line.set_label(str(label).replace("$", r"\$"))
    ax.set(xlabel="iteration", ylabel=quantity.replace("_", " "))
    ax.xaxis.get_major_locator().set_params(integer=True)
    if quantity != "objective" and not any((values < 0).any() for values in curves.values()):
        ax.set_yscale("log")
    if any(labelled):
        ax.legend()
    return ax


def _curves(solution: Solution, quantity: str) -> Any:
    if solution.history is None:
        raise ValueError("this solution has no history: solve with history=True")
    history = {name: to_numpy(values) for name, values in solution.history._asdict().items()}
    if quantity == "error":
        final = to_numpy(solution.objective)[..., None]
        final = np.where(np.isfinite(final), final, history["objective"])
        distance = np.abs(history["objective"] - final) / (1 + np.abs(final))
        worst = np.max([distance, history["primal_residual"], history["dual_residual"]], axis=0)
        history["error"] = np.maximum(worst, np.finfo(worst.dtype).eps)
    return history[quantity].reshape(-1, history[quantity].shape[-1])[:_MOST_CURVES]


def paths(problem: Problem, methods: Sequence[str | Options] = _METHODS, *, ax: Any = None) -> Any:
    """Draw a two-variable LP's feasible region, and the path that each method takes.

    Args:
        problem: A single LP with two variables.
        methods: Names, or options. By default, all six.
        ax: Matplotlib axes. By default, a new figure's.

    Returns:
        The axes.

    Example:
        >>> problem = lpx.Problem([-1, -1], [[1, 2], [3, 1]], row_upper=[4, 7])
        >>> axes = lpx.plot.paths(problem)
    """
    require_problem(problem)
    if problem.batch_shape or problem.A.shape[-1] != 2:
        raise ValueError(f"paths draws a single LP with two variables, not {problem!r}")
    methods = [methods] if isinstance(methods, str | Options) else methods
    solutions = [solve(problem, method=method, backend="numpy", history=True) for method in methods]
    tracks = [solution.history.x for solution in solutions if solution.history]
    optima = [solution.x for solution in solutions if solution.success][:1]
    # Early iterates of the dual methods can be far outside, so the frame follows the rest.
    anchors = np.vstack([*optima, *(np.nanmedian(track, axis=0) for track in tracks), np.zeros(2)])
    reach = 10 * (1 + np.nanmax(np.abs(anchors)))
    region = _region(problem, reach)
    corners = np.vstack([anchors[:-1], region[np.abs(region).max(axis=1) < 0.99 * reach]])
    low, high = np.nanmin(corners, axis=0), np.nanmax(corners, axis=0)
    margin = 0.25 * np.where(high > low, high - low, 1)

    ax = _axes(ax)
    ax.fill(*region.T, facecolor="0.92", edgecolor="0.5", zorder=0)
    for method, track, marker in zip(methods, tracks, "osD^v<" * len(methods), strict=False):
        label = method if isinstance(method, str) else type(method).__name__
        ax.plot(*track.T, marker=marker, markersize=4, linewidth=1.2, alpha=0.8, label=label)
    for optimum in optima:
        ax.plot(*optimum, "k*", markersize=14, label="optimum")
    first, second = problem.column_names or ("x[0]", "x[1]")
    ax.set_xlabel(first, parse_math=False)
    ax.set_ylabel(second, parse_math=False)
    xlim, ylim = np.transpose([low - margin, high + margin])
    ax.set(xlim=xlim, ylim=ylim)
    ax.legend(fontsize="small")
    return ax


def _region(problem: Problem, reach: float) -> Any:
    """The corners of the feasible region, within a square."""
    polygon = reach * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
    for prefix, normals in (("row_", to_numpy(problem.A)), ("", np.identity(2))):
        for side, sign in (("lower", -1), ("upper", 1)):
            bounds = np.broadcast_to(to_numpy(getattr(problem, prefix + side)), len(normals))
            for normal, bound in zip(normals, bounds, strict=True):
                if abs(bound) < INFINITE_BOUND:
                    polygon = _cut(polygon, sign * (polygon @ normal - bound) - 1e-12 * reach)
    return polygon


def _cut(polygon: Any, excess: Any) -> Any:
    kept = []
    for k in range(len(polygon)):
        if (excess[k - 1] > 0) != (excess[k] > 0):
            share = excess[k - 1] / (excess[k - 1] - excess[k])
            kept.append(polygon[k - 1] + share * (polygon[k] - polygon[k - 1]))
        if excess[k] <= 0:
            kept.append(polygon[k])
    return np.reshape(kept, (-1, 2))


def statuses(solution: Solution, *, ax: Any = None) -> Any:
    """Draw a histogram of a batch's iteration counts, stacked by status.

    Args:
        solution: A batch's solution.
        ax: Matplotlib axes. By default, a new figure's.

    Returns:
        The axes.

    Example:
        >>> axes = lpx.plot.statuses(lpx.solve(lpx.random_problem(batch=100, family="any")))
    """
    codes, steps = to_numpy(solution.status).ravel(), to_numpy(solution.iterations).ravel()
    ax, counts = _axes(ax), status_counts(codes)
    if counts:
        width = 1 + int(np.ptp(steps)) // 60
        ax.hist(
            [steps[codes == status] for status in counts],
            np.arange(steps.min(), steps.max() + width + 1, width) - 0.5,
            stacked=True,
            rwidth=0.9,
            color=[_STATUS_COLOURS[status] for status in counts],
            label=[f"{status.name} ({count:,})" for status, count in counts.items()],
        )
        ax.legend()
    ax.set(xlabel="iterations", ylabel="members")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax
