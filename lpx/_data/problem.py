"""A batch of linear programs."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from lpx._core.coo import MOST_STORED, CooMatrix
from lpx._core.entry_points import entry_point
from lpx._core.libraries import library_of, namespace_of, to_numpy
from lpx._core.patching import PATCH_VALUES
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes
from lpx._data.indexing import index_batch
from lpx._data.inputs import as_arrays, check_size, is_double
from lpx._data.patched import Patched, is_listed, restored, storable, unchecked
from lpx._data.patched_vector import PatchedVector, in_full, unchecked_vector

# Each data field, and how many axes a single member's value has.
OWN_AXES = {"c": 1, "A": 2, "row_lower": 1, "row_upper": 1, "lower": 1, "upper": 1, "offset": 0}
VECTORS = tuple(name for name in OWN_AXES if name != "A")
_NUMBERS = (int, float, np.integer, np.floating)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Problem:
    """Minimise `c·x + offset` subject to `row_lower <= A x <= row_upper`, `lower <= x <= upper`.

    Leading axes are batch axes, and broadcast as in NumPy. Float arrays are kept, not copied,
    and are never changed.

    Args:
        c: Costs, `(..., n)`. This and each bound may be a `PatchedVector`.
        A: The matrix, `(..., m, n)`, a SciPy sparse matrix, or a `Patched` one.
        row_lower: `(..., m)` or a number. A magnitude of 1e20 or more means no bound.
        row_upper: Likewise. Equal to `row_lower` for an equality.
        lower: `(..., n)` or a number.
        upper: Likewise.
        offset: `(...)` or a number.
        maximize: Maximise instead.
        name: A title for the problem.
        row_names: One name for each row.
        column_names: One name for each variable.

    Example:
        >>> lpx.Problem([[1, 2], [2, 1], [1, 1]], [[1, 1]], row_lower=3).batch_shape
        (3,)
    """

    c: Array
    A: Array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    offset: Array
    maximize: bool
    name: str
    row_names: tuple[str, ...] | None
    column_names: tuple[str, ...] | None

    def __init__(
        self,
        c: Any,
        A: Any,
        row_lower: Any = -math.inf,
        row_upper: Any = math.inf,
        lower: Any = 0,
        upper: Any = math.inf,
        offset: Any = 0,
        maximize: bool = False,
        *,
        name: str = "",
        row_names: Sequence[str] | None = None,
        column_names: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(maximize, bool | np.bool_):
            raise TypeError(f"maximize must be True or False for the whole batch, not {maximize!r}")
        data = _checked(c, A, row_lower, row_upper, lower, upper, offset)
        m, n = data["A"].shape[-2:]
        self.__dict__.update(
            data,
            maximize=bool(maximize),
            name=str(name),
            row_names=_names("row_names", row_names, m),
            column_names=_names("column_names", column_names, n),
        )

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes, after broadcasting. Empty for a single problem."""
        return broadcast_shapes([_leading(name, vars(self)[name]) for name in OWN_AXES])

    def __getitem__(self, key: Any) -> "Problem":
        """The members at that index of the batch."""
        shape = self.batch_shape
        if not shape:
            raise IndexError("this Problem is a single LP: it has no batch axis to index")

        def members(value: Any, axes: int) -> Any:
            if (rank := getattr(value, "ndim", 0) - axes) <= 0:
                return value
            whole = namespace_of(value).broadcast_to(value, shape + tuple(value.shape[rank:]))
            return index_batch(whole, key, axes)

        return rebuilt(members_by(self, members))

    def __iter__(self) -> Iterator["Problem"]:
        if not self.batch_shape:
            raise TypeError("this Problem is a single LP: it has no batch axis to iterate over")
        return (self[index] for index in range(self.batch_shape[0]))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"A": storable(stored_matrix(self))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, A=restored(state["A"]))

    def __repr__(self) -> str:
        try:
            (m, n), shape = matrix_shape(self), self.batch_shape
        except (AttributeError, ValueError):
            # JAX fills pytrees with axes, shardings and placeholders.
            return f"Problem({', '.join(f'{k}={getattr(self, k)!r}' for k in OWN_AXES)})"
        parts = [repr(self.name)] if self.name else []
        parts += ["maximise" if self.maximize else "minimise", f"{m} rows", f"{n} columns"]
        parts += [f"batch {shape}"] if shape else []
        return f"Problem({', '.join(parts)}, {library_of(self.c)} {self.c.dtype})"


def _is_ready(c: Any, A: Any, *limits_and_offset: Any) -> bool:
    """Whether this is one problem in NumPy's doubles. Loops build many, so the test is quick."""
    if not (is_double(A) and A.ndim == 2 and A.size <= MOST_STORED):
        return False
    m, n = A.shape
    for value, size in zip(limits_and_offset, (m, m, n, n, None), strict=True):
        if type(value) not in (float, int) and not (is_double(value) and value.shape == (size,)):
            return False
    return is_double(c) and c.shape == (n,)


@entry_point
def _checked(*values: Any) -> dict[str, Any]:
    given = dict(zip(OWN_AXES, values, strict=True))
    if _is_ready(*values):
        return {k: float(v) if type(v) is int else v for k, v in given.items()}
    numbers = {k: float(v) for k, v in given.items() if is_number(v) and k not in ("c", "A")}
    if isinstance(given["offset"], PatchedVector) or isinstance(given["A"], PatchedVector):
        raise TypeError("a PatchedVector is for the costs or a bound. For A, use lpx.Patched.")
    arrays = _parts({k: v for k, v in given.items() if k not in numbers})
    check_size(arrays["A"])
    data: dict[str, Any] = as_arrays(arrays) | numbers
    if isinstance(A := given["A"], Patched):
        data["A"] = unchecked(A.rows, A.columns, data["A"], data.pop(PATCH_VALUES))
    vectors: dict[int, Any] = {}
    for name, old in given.items():
        if isinstance(old, PatchedVector):
            new = unchecked_vector(data[name], old.index, data.pop(f"{name}.values"))
            data[name] = vectors.setdefault(id(old), new if new.ndim > 1 else in_full(new))
    if data["A"].shape == (0,) and data["c"].ndim:
        data["A"] = namespace_of(data["A"]).reshape(data["A"], (0, data["c"].shape[-1]))
    _check_shapes(data)
    return data


def _matrix_for_callers(problem: Problem) -> Any:
    """Listed entries are shown as a dense array, which then takes their place, as it may change."""
    if isinstance(A := stored_matrix(problem), CooMatrix):
        stays_sparse = math.prod(A.shape) > MOST_STORED and find_spec("scipy")
        vars(problem)["A"] = A = A.to_scipy() if stays_sparse else A.toarray()
    return A


Problem.A = property(_matrix_for_callers)


def stored_matrix(problem: Problem) -> Any:
    return vars(problem)["A"]


def matrix_shape(problem: Problem) -> tuple[int, int]:
    rows, columns = stored_matrix(problem).shape[-2:]
    return rows, columns


def coo_of(problem: Problem) -> CooMatrix:
    """Of a single problem's matrix."""
    A = stored_matrix(problem)
    return CooMatrix.of(A if is_listed(A) else to_numpy(A))


def _parts(fields: Mapping[str, Any]) -> dict[str, Any]:
    """With each patched field as its base and its values."""
    parts = {**fields, **matrix_parts(fields["A"])}
    for name, value in fields.items():
        if isinstance(value, PatchedVector):
            parts |= {name: value.base, f"{name}.values": value.values}
    return parts


def arrays_in(problem: Problem) -> dict[str, Any]:
    return _parts({name: vars(problem)[name] for name in OWN_AXES})


def with_fields(problem: Problem, fields: Mapping[str, Any]) -> Problem:
    """Unchecked."""
    twin = object.__new__(Problem)
    vars(twin).update(vars(problem), **fields)
    return twin


def rebuilt(problem: Problem, **fields: Any) -> Problem:
    """`dataclasses.replace`, which leaves a matrix as it is stored."""
    return Problem(**(vars(problem) | fields))


def members_by(problem: Problem, pick: Callable[[Any, int], Any]) -> Problem:
    """`pick` takes each array that may have batch axes, and the number of its own."""
    picked: dict[int, Any] = {}

    def own(value: Any, axes: int) -> Any:
        if id(value) in picked:
            return picked[id(value)]
        if isinstance(value, Patched):
            return unchecked(value.rows, value.columns, value.base, pick(value.values, 1))
        if isinstance(value, PatchedVector):
            new = unchecked_vector(value.base, pick(value.index, 1), pick(value.values, 1))
            return picked.setdefault(id(value), new)
        return picked.setdefault(id(value), pick(value, axes))

    return with_fields(problem, {k: own(vars(problem)[k], axes) for k, axes in OWN_AXES.items()})


def matrix_parts(A: Any) -> dict[str, Any]:
    return {"A": A.base, PATCH_VALUES: A.values} if isinstance(A, Patched) else {"A": A}


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an lpx.Problem, not {type(problem).__name__}")


def is_number(value: Any) -> bool:
    return isinstance(value, _NUMBERS)


def _leading(name: str, value: Any) -> tuple[int, ...]:
    shape = tuple(getattr(value, "shape", ()))
    return shape[: max(0, len(shape) - OWN_AXES[name])]


def _check_shapes(data: dict[str, Any]) -> None:
    A, c = data["A"], data["c"]
    if A.ndim < 2:
        raise ValueError(
            f"A must have shape (..., rows, columns), not {tuple(A.shape)}. "
            "Write a single row as [[...]]."
        )
    m, n = A.shape[-2:]
    if c.ndim == 0 or c.shape[-1] != n:
        raise ValueError(
            f"c has shape {tuple(c.shape)}, but A has {n} columns: c must be (..., {n})"
        )
    for name in ("row_lower", "row_upper", "lower", "upper"):
        size, lines = (m, "rows") if name.startswith("row") else (n, "columns")
        shape = tuple(getattr(data[name], "shape", ()))
        if shape and shape[-1] not in (1, size)[isinstance(data[name], PatchedVector) :]:
            raise ValueError(
                f"{name} has shape {shape}, but A has {size} {lines}: "
                f"{name} must be a number or (..., {size})"
            )
    leading = {name: _leading(name, data[name]) for name in OWN_AXES}
    try:
        broadcast_shapes(list(leading.values()))
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in leading.items() if shape)
        raise ValueError(
            f"the batch axes do not broadcast: {listed}. Each must match or have length 1."
        ) from None


def _names(argument: str, names: Sequence[str] | None, count: int) -> tuple[str, ...] | None:
    if names is None:
        return None
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"{argument} must be a sequence of {count} names")
    return tuple(map(str, names))
