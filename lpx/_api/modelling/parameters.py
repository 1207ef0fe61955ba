"""The values that callers give for a model's parameters."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from lpx._api.modelling import callbacks
from lpx._api.modelling.affine import Linear, picked
from lpx._core.libraries import is_sparse, library_of, namespace_of, readable, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import broadcast_shapes
from lpx._data.assembly import constant_like
from lpx._data.inputs import as_arrays, as_numeric, leading_array

# CVXPY excuses as much in a parameter's value.
_SLIGHT = 1e-10


class Values(NamedTuple):
    # By id, each parameter's entries as the tensors take them, `(..., k)`.
    vectors: dict[int, Array]
    batch: tuple[int, ...]
    # An array of the library, device and float type in which the problem is built.
    like: Array
    # The members that break an attribute, for each parameter whose values cannot be looked at.
    broken: list[Array]


class Slot:
    """One parameter, and the columns of the tensors that stand for it."""

    def __init__(self, parameter: Any, entries: Any) -> None:
        """`entries` gives the parameter's own entries from the columns."""
        self.parameter, listed = parameter, entries.tocoo()
        columns, first = np.unique(listed.col, return_index=True)
        order = np.argsort(first)
        self.span, self._stored = columns[order], listed.row[first[order]].astype(np.int64)
        is_reduced = len(columns) < parameter.size
        self._expand = Linear(entries[:, self.span]) if is_reduced else None

    def default(self) -> Any:
        parameter = self.parameter
        value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
        if value is None:
            raise ValueError(
                f"the parameter {parameter.name()} has no value: pass one, or set its .value"
            )
        return np.asarray(to_numpy(value), float)

    def read(self, value: Array) -> tuple[Array, dict[str, Array]]:
        """The stored entries, and for each attribute the entries that break it."""
        xp, attributes = namespace_of(value), self.parameter.attributes
        stored = full = xp.reshape(value, (*_batch_of(self.parameter, value), self.parameter.size))
        faults = {}
        if attributes["nonneg"] or attributes["pos"]:
            faults["be nonnegative"] = full < -_SLIGHT
        if attributes["nonpos"] or attributes["neg"]:
            faults["be nonpositive"] = full > _SLIGHT
        if attributes["bounds"] and not any(hasattr(b, "id") for b in self.parameter.bounds):
            lower, upper = (
                constant_like(np.broadcast_to(to_numpy(side), self.parameter.shape).ravel(), full)
                for side in self.parameter.bounds
            )
            faults["lie within its bounds"] = (full < lower - _SLIGHT) | (full > upper + _SLIGHT)
        if self._expand is not None:
            stored = picked(full, self._stored)
            excused = _SLIGHT + 16 * float(xp.finfo(full.dtype).eps) * xp.abs(full)
            kind = "be diagonal" if attributes["diag"] else "be symmetric"
            kind = kind if self.parameter.sparse_idx is None else "have its sparsity pattern"
            faults[kind] = xp.abs(self._expand(stored) - full) > excused
        return stored, faults


def _batch_of(parameter: Any, value: Array) -> tuple[int, ...]:
    shape, own = tuple(value.shape), parameter.shape
    if shape[max(len(shape) - len(own), 0) :] != own:
        raise ValueError(
            f"the value of {parameter.name()} has shape {shape}, but must be "
            f"({', '.join(['...', *map(str, own)])})"
        )
    return shape[: len(shape) - len(own)]


def _common_batch(parameters: list[Any], arrays: Mapping[int, Array]) -> tuple[int, ...]:
    batches = [
        (parameter.name(), _batch_of(parameter, arrays[parameter.id])) for parameter in parameters
    ]
    try:
        return broadcast_shapes([shape for _, shape in batches])
    except ValueError:
        listed = ", ".join(f"{name} has {shape}" for name, shape in batches if shape)
        raise ValueError(
            f"the batch axes do not broadcast: {listed}. Each must match or have length 1."
        ) from None


def _unknown(parameter: Any, slots: Mapping[int, Slot]) -> ValueError:
    known = ", ".join(slot.parameter.name() for slot in slots.values()) or "none"
    return ValueError(
        f"{parameter!r} is not a cvxpy.Parameter of this model. Its parameters are: {known}"
    )


def _of_callbacks(
    slots: Mapping[int, Slot], given: list[Any], arrays: Mapping[int, Array], like: Array
) -> dict[int, Array]:
    """A parameter that is no part of the model may be given, if one of these reads it."""
    from cvxpy import CallbackParam

    found, used = {}, set(slots)
    for key, slot in slots.items():
        if key not in arrays and isinstance(slot.parameter, CallbackParam):
            values, read = callbacks.computed(slot.parameter, given, arrays)
            is_shared = values.ndim == slot.parameter.ndim
            found[key], used = values if is_shared else constant_like(values, like), used | read
    for parameter in given:
        if parameter.id not in used:
            raise _unknown(parameter, slots)
    return found


def read_values(slots: Mapping[int, Slot], given: Mapping[Any, Any] | None) -> Values:
    arrays = _as_given(slots, {} if given is None else given)
    like = next(iter(arrays.values()), np.zeros(0))
    like = next((array for array in arrays.values() if library_of(array) != "numpy"), like)
    batch = _common_batch(parameters := list(given or ()), arrays)
    arrays |= _of_callbacks(slots, parameters, arrays, like)
    vectors, broken = {}, []
    for key, slot in slots.items():
        value = arrays[key] if key in arrays else slot.default()
        with np.errstate(invalid="ignore"):
            vectors[key], faults = slot.read(value)
        for demand, entries in faults.items():
            members = namespace_of(entries).any(entries, axis=-1)
            if (seen := readable(members)) is None:
                broken.append(members)
            elif (found := np.asarray(to_numpy(seen))).any():
                where = f", and does not at {np.argwhere(found)[0].tolist()}" if found.ndim else ""
                raise ValueError(f"the value of {slot.parameter.name()} must {demand}{where}")
    return Values(vectors, batch, like, broken)


def _as_given(slots: Mapping[int, Slot], given: Mapping[Any, Any]) -> dict[int, Array]:
    """By id, in one float type. NumPy's arrays go with those of any library."""
    if not isinstance(given, Mapping):
        raise TypeError(
            f"values must be a dict from cvxpy.Parameter to array, not {type(given).__name__}"
        )
    from cvxpy import Parameter

    named, owners = {}, {}
    for parameter, value in given.items():
        if not isinstance(parameter, Parameter):
            raise _unknown(parameter, slots)
        name = f"the value of {parameter.name()}"
        name += f" (id {parameter.id})" if name in named else ""
        named[name], owners[name] = to_numpy(value) if is_sparse(value) else value, parameter
    foreign = {name: v for name, v in named.items() if library_of(v) not in ("numpy", None)}
    if leading_array(foreign) is None:
        return {owners[name].id: array for name, array in as_arrays(named).items()}
    arrays = as_arrays(foreign)
    like = next(iter(arrays.values()))
    for name in named.keys() - foreign.keys():
        value = np.asarray(as_numeric(name, named[name]), float)
        is_shared = value.ndim <= owners[name].ndim
        arrays[name] = value if is_shared else constant_like(value, like)
    return {owners[name].id: array for name, array in arrays.items()}
