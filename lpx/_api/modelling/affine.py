"""Constant sparse maps, applied to batches in any array library."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import array_api_compat as compat
import numpy as np

from lpx._core.libraries import library_of, namespace_of
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like


def beside(values: Any, like: Array) -> Array:
    """NumPy's integers or booleans, in a form that can be used with `like`."""
    if library_of(like) in ("numpy", "jax", "dask"):
        return values
    return namespace_of(like).asarray(np.array(values), device=compat.device(like))


def picked(vectors: Array, places: Any) -> Array:
    """`vectors[..., places]`."""
    if library_of(vectors) == "torch":
        return vectors[..., beside(places, vectors)]
    return namespace_of(vectors).take(vectors, beside(places, vectors), axis=vectors.ndim - 1)


class Linear:
    """One of SciPy's sparse matrices.

    A dense product would turn an infinite limit into NaN, and lose digits under autocast.
    """

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix.tocsr()

    @cached_property
    def _groups(self) -> tuple[list[tuple[Any, Any]], Any]:
        """Rows of like length, as columns and weights padded to it, and where each row then is."""
        matrix, groups = self.matrix, []
        counts = np.diff(matrix.indptr)
        widths = 2 ** np.ceil(np.log2(np.maximum(counts, 1))).astype(int)
        columns, weights = np.append(matrix.indices, matrix.shape[1]), np.append(matrix.data, 0.0)
        for width in np.unique(widths):
            rows, steps = np.flatnonzero(widths == width)[:, None], np.arange(width)
            places = np.where(steps < counts[rows], matrix.indptr[rows] + steps, -1)
            groups.append((columns[places].astype(np.int64), weights[places]))
        return groups, np.argsort(np.argsort(widths, kind="stable"))

    def __call__(self, vectors: Array) -> Array:
        (size, length), batch = self.matrix.shape, tuple(vectors.shape[:-1])
        if not (size and length):
            return constant_like(np.zeros((*batch, size)), vectors)
        if isinstance(vectors, np.ndarray) and np.diff(self.matrix.indptr).max() > 1:
            product = self.matrix @ vectors.reshape(-1, length).T
            return np.ascontiguousarray(product.T, vectors.dtype).reshape(*batch, size)
        xp, (groups, order), sums = namespace_of(vectors), self._groups, []
        if any((columns == length).any() for columns, _ in groups):
            vectors = xp.concat([vectors, xp.zeros_like(vectors[..., :1])], axis=-1)
        for columns, weights in groups:
            terms = picked(vectors, columns.ravel())
            if (weights != 1.0).any(where=columns < length):
                terms = terms * constant_like(weights.ravel(), vectors)
            if columns.shape[1] > 1:
                terms = xp.sum(xp.reshape(terms, (*batch, *columns.shape)), axis=-1)
            sums.append(terms)
        return sums[0] if len(sums) == 1 else picked(xp.concat(sums, axis=-1), order)


class Affine:
    """A vector that is a constant plus a linear map of each parameter that touches it."""

    def __init__(self, tensor: Any, spans: Mapping[int, Any], absent: Any = None) -> None:
        """The tensor's last column is the constant, and `spans` gives each parameter's columns."""
        tensor = tensor.tocsc()
        self.constant = tensor[:, [-1]].toarray().ravel() + (0.0 if absent is None else absent)
        blocks = {key: tensor[:, span] for key, span in spans.items()}
        self.terms = {key: Linear(block) for key, block in blocks.items() if block.nnz}

    def settled(self, values: Mapping[int, Array]) -> Any:
        """The constant, with the terms of those parameters that all members share on the host."""
        total = self.constant
        for key, term in self.terms.items():
            if is_settled(values[key]):
                total = total + term(values[key])
        return total

    def varying(self, values: Mapping[int, Array]) -> list[int]:
        return [key for key in self.terms if not is_settled(values[key])]

    def __call__(self, values: Mapping[int, Array], like: Array) -> Array:
        total = constant_like(self.settled(values), like)
        for key in self.varying(values):
            total = self.terms[key](values[key]) + total
        return total


def is_settled(value: Array) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 1
