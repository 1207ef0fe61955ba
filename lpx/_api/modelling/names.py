"""Names for the rows and columns, so that a conflict or a file speaks of the caller's model."""

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from lpx._api.modelling.canonical import Canonical


def _entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in np.ndindex(shape)]


def column_names(problem: Any, form: "Canonical") -> tuple[str, ...]:
    names = [f"auxiliary[{j}]" for j in range(form.objective.shape[0] - 1)]
    for variable in problem.variables():
        own, entries = _entry_names(variable.name(), variable.shape), form.variables[variable.id]
        for entry, column in reversed(list(zip(*entries.nonzero(), strict=True))):
            names[column] = own[entry]
    return tuple(names)


def row_names(problem: Any, form: "Canonical", origin: Any) -> tuple[str, ...]:
    names: dict[int, str] = {}
    for number, constraint in reversed(list(enumerate(problem.constraints))):
        own = _entry_names(constraint.label or f"constraints[{number}]", constraint.shape)
        names.update(zip(form.constraints[constraint.id].tolist(), own, strict=True))
    return tuple(names.get(row, f"definition[{i}]") for i, row in enumerate(origin.tolist()))
