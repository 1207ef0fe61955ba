"""The results for a batch."""

import html
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lpx._core.libraries import library_of, readable, to_numpy
from lpx._core.primitives import Array
from lpx._core.tree import tree_map
from lpx._data.advice import Tried, advice
from lpx._data.conflict import conflict
from lpx._data.indexing import index_batch
from lpx._data.problem import Problem, matrix_shape, require_problem
from lpx._lp.status import MEANINGS, SolveError, Status

_MEMBERS_NAMED = 8
CERTIFICATES = {"farkas": Status.INFEASIBLE, "ray": Status.UNBOUNDED}


class History(NamedTuple):
    """Entry k describes the iterate after k steps, and is NaN once the member has finished.

    Attributes:
        objective: `c·x + offset`, `(..., steps)`.
        primal_residual: `(..., steps)`.
        dual_residual: `(..., steps)`.
        measure: The method's own measure of progress, `(..., steps)`.
        x: The method's path, `(..., steps, n)`.

    Example:
        >>> solution = lpx.solve(lpx.random_problem(3, 7), history=True)
        >>> solution.history.x.shape == (solution.iterations + 1, 7)
        True
    """

    objective: Array
    primal_residual: Array
    dual_residual: Array
    measure: Array
    x: Array


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Arrays with the batch's leading axes, in the problem's library and float type.

    A vector that `keep` left out is None.

    Attributes:
        x: The solution, `(..., n)`. NaN if infeasible, unbounded or invalid.
        objective: `c·x + offset`. If minimising, +inf if infeasible and -inf if unbounded.
        status: `Status` integers.
        iterations: Steps taken, by all the methods that were tried.
        row_dual: The objective's derivative by each row's active bound, `(..., m)`.
        reduced_cost: `c - Aᵀ row_dual`, `(..., n)`.
        primal_residual: The worst row's violation, relative to that row's size.
        dual_residual: The worst reduced cost that no bound pays for, relative to its size.
        gap: A bound on the objective's error, relative to the objective's size.
        farkas: Row multipliers that prove infeasibility, `(..., m)`. Otherwise NaN.
        ray: A direction that proves unboundedness, `(..., n)`. Otherwise NaN.
        basis: With `vertex=True`, `(..., n + m)` int8, columns then rows: 0 basic, -1 at
            lower, +1 at upper, 2 free and nonbasic. All 2 for an optimum whose vertex was
            not found. Otherwise None.
        history: With `history=True`, a record of each iteration. Otherwise None.

    Example:
        >>> problem = lpx.Problem([1, 2], [[1, 1]], row_lower=3)
        >>> solution = lpx.solve(problem)
        >>> solution.x.round(6).tolist(), solution.row_dual.round(6).tolist()
        ([3.0, 0.0], [1.0])
    """

    x: Array
    objective: Array
    status: Array
    iterations: Array
    row_dual: Array
    reduced_cost: Array
    primal_residual: Array
    dual_residual: Array
    gap: Array
    farkas: Array
    ray: Array
    basis: Array | None = None
    history: History | None = None

    @property
    def success(self) -> Array:
        """Where the status is OPTIMAL."""
        return self.status == int(Status.OPTIMAL)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array:
            own = vars(self)
            if name not in CERTIFICATES or "x" not in own:
                raise AttributeError(f"'Solution' object has no attribute {name!r}")
            if "_deferred" in own:
                values, absent = own["_deferred"][name]
                values[absent] = np.nan
            else:
                # One optimum is made without them.
                values = np.full_like(own["x" if name == "ray" else "row_dual"], np.nan)
            return own.setdefault(name, values)

    def __getstate__(self) -> dict[str, Any]:
        state = {name: value for name, value in vars(self).copy().items() if name != "_deferred"}
        return state | {name: getattr(self, name) for name in CERTIFICATES}

    def __getitem__(self, key: Any) -> "Solution":
        """The members at that index of the batch."""
        rank = self.status.ndim
        if not rank:
            raise IndexError("this Solution is for a single LP: it has no batch axis to index")
        # A key that reaches past the batch axes fails here.
        index_batch(self.status, key, 0)
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        members = replace(self, **tree_map(lambda a: index_batch(a, key, a.ndim - rank), values))
        return noting(members, _tried(self))

    def __len__(self) -> int:
        if not self.status.ndim:
            raise TypeError("this Solution is for a single LP: it has no length")
        return int(self.status.shape[0])

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator["Solution"]:
        return (self[index] for index in range(len(self)))

    def compute(self, **options: Any) -> "Solution":
        """For Dask arrays, all the results as NumPy's, with each member solved only once.

        The options are those of `dask.compute`.
        """
        if library_of(self.status) != "dask":
            return self
        import dask

        return noting(dask.compute(self, **options)[0], _tried(self))

    def raise_for_status(self) -> None:
        """Raise `SolveError` unless every member is OPTIMAL, naming the others and what to try.

        Example:
            >>> lpx.solve(lpx.random_problem(batch=10)).raise_for_status()
        """
        codes, lines = to_numpy(self.status), []
        for status, count in status_counts(codes).items():
            if status != Status.OPTIMAL:
                places = np.argwhere(codes == status)[:_MEMBERS_NAMED].tolist()
                named = ", ".join(str(at[0] if len(at) == 1 else tuple(at)) for at in places)
                more = f" and {count - len(places)} more" if count > len(places) else ""
                where = f" at {named}{more}" if codes.ndim else ""
                lines.append(f"{status.name}{where}. {meaning_and_advice(self, status)}")
        if lines:
            raise SolveError("\n".join(lines))

    def explain(self, problem: Problem) -> str:
        """The rows and bounds, by name, that prove one INFEASIBLE member so.

        For a batch, call `solution[i].explain(problem[i])`.

        Args:
            problem: The LP that was solved.

        Returns:
            Lines of text, one for each row and bound in the conflict.

        Example:
            >>> problem = lpx.Problem([1], [[1]], row_lower=3, upper=2, row_names=["demand"])
            >>> "demand" in lpx.solve(problem).explain(problem)
            True
        """
        require_problem(problem)
        if self.status.ndim or problem.batch_shape:
            raise ValueError("explain takes one member: call solution[i].explain(problem[i])")
        if self.farkas is None:
            raise ValueError('explain needs the certificate: solve with "farkas" in keep')
        shape = (*self.farkas.shape, *(() if self.x is None else self.x.shape))
        if matrix_shape(problem)[: len(shape)] != shape:
            raise ValueError("this solution is for a problem of another shape")
        if (status := Status(int(to_numpy(self.status)))) != Status.INFEASIBLE:
            raise ValueError(f"only an INFEASIBLE member has a conflict, and this is {status.name}")
        return conflict(problem, self.farkas)

    def __repr__(self) -> str:
        if not library_of(self.status) and not isinstance(self.status, np.integer):
            return f"Solution(status={self.status!r}, ...)"
        shape = tuple(self.status.shape)
        if readable(self.status) is None:
            return f"Solution(batch {shape}, not computed yet)"
        if shape:
            return f"Solution(batch {shape}: {summary(self.status)})"
        objective, steps = float(to_numpy(self.objective)), int(self.iterations)
        name = Status(int(self.status)).name
        return f"Solution({name}, objective {objective:.10g}, {steps} iterations)"

    def _repr_html_(self) -> str:
        heading = f"<code>{html.escape(repr(self))}</code>"
        if not library_of(self.status) or readable(self.status) is None or not self.status.ndim:
            return heading
        columns = [to_numpy(v) for v in (self.status, self.objective, self.iterations)]
        rows = ["<tr><th>member</th><th>status</th><th>objective</th><th>iterations</th></tr>"]
        for at in islice(np.ndindex(columns[0].shape), _MEMBERS_NAMED):
            status, objective, steps = (column[at] for column in columns)
            cells = ", ".join(map(str, at)), Status(int(status)).name, f"{objective:.10g}", steps
            rows.append(f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>")
        return f"{heading}<table>{''.join(rows)}</table>"


def noting(solution: Solution, tried: Tried) -> Solution:
    """This is no field, so that solutions by any method are the same kind of JAX pytree."""
    if any(tried):
        vars(solution)["_tried"] = tuple(tried)
    return solution


def with_certificates_deferred(solution: Solution) -> Solution:
    """NumPy's get their NaN when first read, as touching their memory would slow every solve."""
    if type(status := solution.status) is np.ndarray:
        own = vars(solution)
        kept = [name for name in CERTIFICATES if own[name] is not None]
        own["_deferred"] = {k: (own.pop(k), status != int(CERTIFICATES[k])) for k in kept}
    return solution


def _tried(solution: Solution) -> Tried:
    return Tried(*vars(solution).get("_tried", ()))


def meaning_and_advice(solution: Solution, status: Status) -> str:
    is_double = "64" in str(solution.objective.dtype)
    return f"{MEANINGS[status]} {advice(status, is_double, _tried(solution))}"


def status_counts(status: Array) -> dict[Status, int]:
    counts = np.bincount(to_numpy(status).ravel())
    return {Status(code): int(count) for code, count in enumerate(counts) if count}


def summary(status: Array) -> str:
    return ", ".join(f"{n} {code.name}" for code, n in status_counts(status).items()) or "empty"
