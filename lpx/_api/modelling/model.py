"""A CVXPY model, canonicalised once and solved for batches of its parameters' values."""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import Any

import numpy as np

from lpx._api.modelling.affine import Affine, Linear
from lpx._api.modelling.lines import Limits, find_lines
from lpx._api.modelling.matrix import ModelMatrix
from lpx._api.modelling.names import column_names, row_names
from lpx._api.modelling.parameters import Slot, read_values
from lpx._api.modelling.result import CvxpyResult, Reader
from lpx._api.solve import solve, solve_smoothed
from lpx._core.libraries import namespace_of
from lpx._core.program import broadcast_shapes
from lpx._data.problem import Problem


def from_cvxpy(problem: Any) -> "CvxpyModel":
    """Canonicalise a `cvxpy.Problem` once, to solve it for many values of its parameters.

    It must be real, continuous and DPP, and reduce to an LP. Otherwise a `ValueError` names the
    cause. The problem, its parameters and its variables are never changed.
    """
    return CvxpyModel(problem)


class CvxpyModel:
    """What `from_cvxpy` returns."""

    def __init__(self, problem: Any) -> None:
        if find_spec("cvxpy") is None:
            raise ImportError("from_cvxpy needs CVXPY: pip install 'lpx[cvxpy]'")
        from lpx._api.modelling.canonical import canonicalise

        form = canonicalise(problem)
        lines = find_lines(form)
        self._source, self._maximize = problem, problem.objective.NAME == "maximize"
        self._slots = {p.id: Slot(p, form.parameters[p.id]) for p in problem.parameters()}
        spans = {key: slot.span for key, slot in self._slots.items()}
        objective = -form.objective if self._maximize else form.objective
        self._costs, self._offset = Affine(objective[:-1], spans), Affine(objective[[-1]], spans)
        self._matrix = ModelMatrix(form, lines, spans)
        m, n = self._matrix.shape
        self._columns = Limits(form, lines, spans, range(n))
        self._rows = Limits(form, lines, spans, range(n, n + m), "row_")
        self._names: dict[str, Any] = {
            "row_names": row_names(problem, form, lines.origin),
            "column_names": column_names(problem, form),
        }
        self._reader = Reader(
            {v.id: (v.shape, Linear(form.variables[v.id])) for v in problem.variables()},
            {c.id: (c.shape, form.constraints[c.id]) for c in problem.constraints},
            self._columns,
            self._rows,
            self._maximize,
        )

    def problem(self, values: Mapping[Any, Any] | None = None) -> Problem:
        """The batch of LPs itself. `values` are those of `solve`."""
        return self._build(values)[0]

    def solve(
        self, values: Mapping[Any, Any] | None = None, *, mu: Any = None, **options: Any
    ) -> CvxpyResult:
        """Solve the model for each member of a batch.

        Args:
            values: An array for each `cvxpy.Parameter`. Axes before the parameter's own are
                batch axes, and broadcast. A parameter that is left out takes its `.value`.
            mu: Solve the smoothed problem, as `lpx.solve_smoothed` does.
            options: Those of `lpx.solve`, or with `mu` of `lpx.solve_smoothed`.
        """
        problem, winners = self._build(values)
        if isinstance(options.get("warm_start"), CvxpyResult):
            options["warm_start"] = options["warm_start"].solution
        solution = (
            solve(problem, **options) if mu is None else solve_smoothed(problem, mu, **options)
        )
        return CvxpyResult(solution, self._reader, winners)

    def _build(self, values: Mapping[Any, Any] | None) -> tuple[Problem, Any]:
        vectors, batch, like, broken = read_values(self._slots, values)
        with np.errstate(invalid="ignore", over="ignore"):
            c, offset = self._costs(vectors, like), self._offset(vectors, like)[..., 0]
            lower, upper, of_columns = self._columns(vectors, like)
            row_lower, row_upper, of_rows = self._rows(vectors, like)
            A = self._matrix(vectors, like)
        for members in broken:
            offset = namespace_of(members).where(members, np.nan, offset)
        vectors_built = (v for v in (c, lower, upper, row_lower, row_upper) if type(v) is not float)
        shapes = [tuple(A.shape[:-2]), *(tuple(v.shape[:-1]) for v in vectors_built)]
        # A parameter that touches nothing still has a say in the batch's shape.
        if broadcast_shapes(shapes) != batch:
            offset = namespace_of(offset).broadcast_to(offset, batch)
        data = c, A, row_lower, row_upper, lower, upper, offset
        return Problem(*data, self._maximize, **self._names), of_columns | of_rows

    def __reduce__(self) -> tuple[Any, ...]:
        return from_cvxpy, (self._source,)

    def __repr__(self) -> str:
        (m, n), names = self._matrix.shape, [s.parameter.name() for s in self._slots.values()]
        return f"CvxpyModel({m} rows, {n} columns, parameters: {', '.join(names) or 'none'})"
