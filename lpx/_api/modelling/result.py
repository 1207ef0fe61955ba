"""A solution, read by a CVXPY model's own variables and constraints."""

from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np

from lpx._api.modelling.affine import Linear
from lpx._api.modelling.lines import Limits
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like
from lpx._data.import_hook import when_imported
from lpx._data.solution import Solution


class _NotKept(ValueError):
    pass


def _vector(solution: Solution, name: str) -> Array:
    if (vector := getattr(solution, name)) is None:
        raise _NotKept(f'this needs the solution\'s {name}: solve with "{name}" in keep')
    return vector


@dataclass(frozen=True, eq=False)
class Reader:
    """By id, the shape of each variable and constraint, and where its numbers are."""

    variables: dict[int, tuple[tuple[int, ...], Linear]]
    constraints: dict[int, tuple[tuple[int, ...], Any]]
    columns: Limits
    rows: Limits
    maximize: bool

    def ids(self) -> list[int]:
        return [*self.variables, *self.constraints]

    def read(self, key: int, solution: Solution, winners: Any) -> Array:
        if key in self.variables:
            shape, entries = self.variables[key]
            found = entries(_vector(solution, "x"))
        else:
            shape, rows = self.constraints[key]
            found = self._duals(rows, solution, winners)
        return namespace_of(found).reshape(found, (*solution.status.shape, *shape))

    def _duals(self, rows: Any, solution: Solution, winners: Any) -> Array:
        parts = []
        for limits, name in ((self.columns, "reduced_cost"), (self.rows, "row_dual")):
            if limits.covers(rows).any():
                multipliers = _vector(solution, name)
                parts.append(
                    limits.duals(rows, -multipliers if self.maximize else multipliers, winners)
                )
        if not parts:
            return constant_like(np.zeros((*solution.status.shape, 0)), solution.objective)
        return sum(parts[1:], parts[0])


class CvxpyResult:
    """What `CvxpyModel.solve` returns. Every array has the batch's axes first.

    `result[variable]` is that variable's value, and `result[constraint]` that constraint's dual,
    in CVXPY's shapes and signs. They are NaN for a member that has no solution.

    Attributes:
        solution: The `Solution` of `CvxpyModel.problem`.

    Example:
        >>> x, price = cp.Variable(nonneg=True), cp.Parameter()
        >>> model = lpx.from_cvxpy(cp.Problem(cp.Maximize(price * x), [x <= 2]))
        >>> model.solve({price: [1.0, -1.0]})[x].round(6).tolist()
        [2.0, 0.0]
    """

    def __init__(self, solution: Solution, reader: Reader | None, held: Any) -> None:
        """Without a reader, `held` has every value by id. With one, it has what that needs."""
        self.solution, self._reader, self._held = solution, reader, held

    @property
    def objective(self) -> Array:
        """CVXPY's `problem.value`."""
        return self.solution.objective

    @property
    def status(self) -> Array:
        """`Status` integers."""
        return self.solution.status

    def __getitem__(self, item: Any) -> Array:
        key: Any = getattr(item, "id", None)
        if key not in (self._reader.ids() if self._reader else self._held):
            raise KeyError(f"{item!r} is not a variable or a constraint of this model")
        if self._reader is None:
            return self._held[key]
        return self._reader.read(key, self.solution, self._held)

    def __getstate__(self) -> dict[str, Any]:
        """The values are stored, since another release may lay the model out differently."""
        if self._reader is None:
            return {"solution": self.solution, "values": self._held}
        values = {}
        for key in self._reader.ids():
            with suppress(_NotKept):
                values[key] = self._reader.read(key, self.solution, self._held)
        return {"solution": self.solution, "values": values}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.solution, self._reader, self._held = state["solution"], None, state["values"]

    def __repr__(self) -> str:
        return f"CvxpyResult({self.solution!r})"


def _flatten(result: CvxpyResult) -> tuple[list[Any], Reader | None]:
    return [result.solution, result._held], result._reader


def _register_with_jax(jax: ModuleType) -> None:
    jax.tree_util.register_pytree_node(
        CvxpyResult, _flatten, lambda reader, parts: CvxpyResult(parts[0], reader, parts[1])
    )


def _register_with_torch(torch: ModuleType) -> None:
    torch.utils._pytree.register_pytree_node(
        CvxpyResult, _flatten, lambda parts, reader: CvxpyResult(parts[0], reader, parts[1])
    )


when_imported("jax", _register_with_jax)
when_imported("torch", _register_with_torch)
