"""A CVXPY model, canonicalised once and solved for batches of its parameters' values."""

from collections.abc import Mapping
from functools import cached_property
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from lpx._api.modelling.affine import Affine, Linear
from lpx._api.modelling.lines import Limits, find_lines
from lpx._api.modelling.matrix import ModelMatrix
from lpx._api.modelling.names import column_names, row_names
from lpx._api.modelling.parameters import Slot, read_values
from lpx._api.modelling.result import CvxpyResult, Reader
from lpx._api.solve import solve, solve_smoothed
from lpx._core.libraries import namespace_of, readable, to_numpy
from lpx._core.program import broadcast_shapes
from lpx._data.problem import Problem
from lpx._pipeline.set_up.presolve import MOST_FACTOR


def from_cvxpy(problem: Any) -> "CvxpyModel":
    """Canonicalise a `cvxpy.Problem` once, to solve it for many values of its parameters.

    It must be real, continuous and DPP, and reduce to an LP. Otherwise a `ValueError` names the
    cause. The problem, its parameters and its variables are never changed.

    Args:
        problem: The `cvxpy.Problem`.

    Returns:
        A model, whose `solve` takes a batch of values for any parameter.

    Example:
        >>> x, price = cp.Variable(nonneg=True), cp.Parameter()
        >>> model = lpx.from_cvxpy(cp.Problem(cp.Maximize(price * x), [x <= 2]))
        >>> model.solve({price: np.ones(100)})[x].shape
        (100,)
    """
    return CvxpyModel(problem)


class _Layout(NamedTuple):
    """Which of the model's constraints are rows of the LP, and which are bounds."""

    matrix: ModelMatrix
    reader: Reader
    names: dict[str, Any]


class CvxpyModel:
    """What `from_cvxpy` returns.

    Example:
        >>> x, price = cp.Variable(nonneg=True), cp.Parameter()
        >>> model = lpx.from_cvxpy(cp.Problem(cp.Maximize(price * x), [x <= 2]))
        >>> model.problem({price: [1.0, 3.0]}).batch_shape
        (2,)
    """

    def __init__(self, problem: Any) -> None:
        if find_spec("cvxpy") is None:
            raise ImportError("from_cvxpy needs CVXPY: pip install 'lpx[cvxpy]'")
        from lpx._api.modelling.canonical import canonicalise

        self._source, self._form = problem, canonicalise(problem)
        self._maximize, form = problem.objective.NAME == "maximize", self._form
        self._slots = {p.id: Slot(p, form.parameters[p.id]) for p in problem.parameters()}
        self._spans = spans = {key: slot.span for key, slot in self._slots.items()}
        objective = -form.objective if self._maximize else form.objective
        self._costs, self._offset = Affine(objective[:-1], spans), Affine(objective[[-1]], spans)
        self._layout = self._laid_out(1 / MOST_FACTOR)

    @cached_property
    def _layout_for_large_limits(self) -> _Layout:
        """A limit that is divided by a small coefficient may pass the size that means no limit."""
        return self._laid_out(1.0)

    def _laid_out(self, least_factor: float) -> _Layout:
        problem, form, spans = self._source, self._form, self._spans
        lines = find_lines(form, least_factor)
        matrix = ModelMatrix(form, lines, spans)
        m, n = matrix.shape
        reader = Reader(
            {v.id: (v.shape, Linear(form.variables[v.id])) for v in problem.variables()},
            {c.id: (c.shape, form.constraints[c.id]) for c in problem.constraints},
            Limits(form, lines, spans, range(n)),
            Limits(form, lines, spans, range(n, n + m), "row_"),
            self._maximize,
        )
        names = {
            "row_names": row_names(problem, form, lines.origin),
            "column_names": column_names(problem, form),
        }
        return _Layout(matrix, reader, names)

    def problem(self, values: Mapping[Any, Any] | None = None) -> Problem:
        """The batch of LPs itself.

        Args:
            values: Each parameter's value, with or without batch axes.

        Returns:
            A `Problem`, which may have more variables than the model has.

        Example:
            >>> x, price = cp.Variable(nonneg=True), cp.Parameter()
            >>> model = lpx.from_cvxpy(cp.Problem(cp.Maximize(price * x), [x <= 2]))
            >>> bool(lpx.solve(model.problem({price: 1.0})).success)
            True
        """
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

        Returns:
            The values, duals, objectives and statuses.

        Example:
            >>> x, price = cp.Variable(nonneg=True), cp.Parameter()
            >>> model = lpx.from_cvxpy(cp.Problem(cp.Maximize(price * x), [x <= 2]))
            >>> model.solve({price: [1.0, 3.0]}).objective.round(6).tolist()
            [2.0, 6.0]
        """
        problem, reader, winners = self._build(values)
        if isinstance(options.get("warm_start"), CvxpyResult):
            options["warm_start"] = options["warm_start"].solution
        solution = (
            solve(problem, **options) if mu is None else solve_smoothed(problem, mu, **options)
        )
        return CvxpyResult(solution, reader, winners)

    def _build(self, values: Mapping[Any, Any] | None) -> tuple[Problem, Reader, Any]:
        (vectors, batch, like, broken), layout = read_values(self._slots, values), self._layout
        with np.errstate(invalid="ignore", over="ignore"):
            c, offset = self._costs(vectors, like), self._offset(vectors, like)[..., 0]
            columns = layout.reader.columns(vectors, like)
            seen = (readable(members) for members in columns.too_large)
            if any(members is not None and to_numpy(members).any() for members in seen):
                layout = self._layout_for_large_limits
                columns = layout.reader.columns(vectors, like)
            rows, A = layout.reader.rows(vectors, like), layout.matrix(vectors, like)
        broken += [members for members in columns.too_large if readable(members) is None]
        for members in broken:
            offset = namespace_of(members).where(members, np.nan, offset)
        limits = rows.lower, rows.upper, columns.lower, columns.upper
        vectors_built = (v for v in (c, *limits) if type(v) is not float)
        shapes = [tuple(A.shape[:-2]), *(tuple(v.shape[:-1]) for v in vectors_built)]
        # A parameter that touches nothing still has a say in the batch's shape.
        if broadcast_shapes(shapes) != batch:
            offset = namespace_of(offset).broadcast_to(offset, batch)
        problem = Problem(c, A, *limits, offset, self._maximize, **layout.names)
        return problem, layout.reader, columns.winners | rows.winners

    def __reduce__(self) -> tuple[Any, ...]:
        return from_cvxpy, (self._source,)

    def __repr__(self) -> str:
        (m, n), names = (
            self._layout.matrix.shape,
            [s.parameter.name() for s in self._slots.values()],
        )
        return f"CvxpyModel({m} rows, {n} columns, parameters: {', '.join(names) or 'none'})"
