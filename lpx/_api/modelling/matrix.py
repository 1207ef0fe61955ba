"""A model's matrix, which stays shared and sparse wherever the parameters do not vary it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lpx._api.modelling.affine import Affine, Linear
from lpx._api.modelling.lines import Lines
from lpx._core.coo import CooMatrix
from lpx._core.libraries import namespace_of
from lpx._core.primitives import Array
from lpx._data.assembly import constant_like
from lpx._data.patched import Patched

if TYPE_CHECKING:
    from lpx._api.modelling.canonical import Canonical


class ModelMatrix:
    def __init__(self, form: "Canonical", lines: Lines, spans: Mapping[int, Any]) -> None:
        kept = np.flatnonzero(np.isin(form.rows, lines.origin))
        self.shape = len(lines.origin), form.objective.shape[0] - 1
        self._rows, self._columns = lines.line[form.rows[kept]] - self.shape[1], form.columns[kept]
        self._entries = Affine(form.matrix[kept], spans)

    def __call__(self, values: Mapping[int, Array], like: Array) -> Any:
        settled = self._entries.settled(values)
        dtype = f"f{namespace_of(like).finfo(like.dtype).bits // 8}"
        base = CooMatrix(self.shape, self._rows, self._columns, settled.astype(dtype))
        terms = {key: self._entries.terms[key].matrix for key in self._entries.varying(values)}
        if not terms:
            return base
        places = np.flatnonzero(sum(np.diff(term.indptr) for term in terms.values()))
        own = constant_like(settled[places], like)
        for key, term in terms.items():
            own = Linear(term[places])(values[key]) + own
        if len(places) == self.shape[0] * self.shape[1]:
            return namespace_of(own).reshape(own, (*own.shape[:-1], *self.shape))
        return Patched(base, self._rows[places], self._columns[places], own)
