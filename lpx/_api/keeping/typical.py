"""The one LP on the host that stands for a problem's batch."""

from typing import Any

import numpy as np

from lpx._api.keeping.model import KeptModel, host_vectors
from lpx._api.settings import Settings
from lpx._core.coo import CooMatrix
from lpx._core.libraries import readable, to_numpy
from lpx._core.primitives import Array
from lpx._core.program import Results
from lpx._data.patched import Patched, is_listed
from lpx._data.patched_vector import PatchedVector
from lpx._data.problem import VECTORS, Problem, is_number, matrix_shape, stored_matrix
from lpx._pipeline.set_up.reference import typical_vector


def typical_vectors(problem: Problem) -> Results | None:
    """None if the values cannot be read now."""
    vectors: dict[str, Any] = {}
    for name in VECTORS:
        value = vars(problem)[name]
        value = value.base if isinstance(value, PatchedVector) else value
        if not is_number(value):
            if (value := readable(value)) is None or 0 in value.shape:
                return None
            value = to_numpy(
                typical_vector(value[..., None] if name == "offset" or not value.ndim else value)
            )
        vectors[name] = value
    return host_vectors(vectors, matrix_shape(problem))


def shared_matrix(problem: Problem) -> Array | None:
    """In float64. None if it is empty, is not the same for all, or cannot be read now."""
    A = stored_matrix(problem)
    if isinstance(A, Patched) or A.ndim > 2 or 0 in A.shape:
        return None
    if is_listed(A):
        return CooMatrix.of(A).astype(float)
    return None if (A := readable(A)) is None else np.asarray(to_numpy(A), float)


def kept_model(
    problem: Problem, settings: Settings, vertex: bool, basis: Array | None = None
) -> KeptModel | None:
    if (A := shared_matrix(problem)) is None or (vectors := typical_vectors(problem)) is None:
        return None
    return KeptModel(A, vectors, problem.maximize, settings, vertex, basis)
