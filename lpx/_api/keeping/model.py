"""One matrix on the host, for which LPs are solved one at a time, each from the last bases."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from lpx._api.keeping.launches import OnLU, OnTableau
from lpx._api.request import Request
from lpx._api.settings import Settings
from lpx._backends.numpy import host
from lpx._core.coo import CooMatrix
from lpx._core.primitives import Array
from lpx._core.program import Batch, EngineOptions, Plan, Results
from lpx._data.problem import VECTORS
from lpx._lp.model import AT_LOWER, BASIC, BETWEEN
from lpx._pipeline import dispatch
from lpx._pipeline.set_up.reference import as_reference, basis_as_reference
from lpx._pipeline.structure import MOST_PIVOTS, START_PREFIX
from lpx._pipeline.verdict import is_uncertified


class KeptModel:
    """All is in float64, and `vectors` have their full lengths. It is not for several threads."""

    def __init__(
        self,
        A: Array,
        vectors: Results,
        maximize: bool,
        settings: Settings,
        vertex: bool,
        basis: Array | None = None,
    ) -> None:
        self.A, self.vectors, self._maximize, self.basis = A, vectors, maximize, basis
        self._settings = settings = replace(settings, backend=None, max_iter=None, progress=False)
        self._vertex, self._to_vertex = vertex, Request(settings, vertex=True)
        self._launch: Any = None
        self._first_shape, self._first_pivots = A.shape, 0.0
        # Whether the LU has failed on this model, whose LPs are then each solved from nothing.
        self._is_cold = False
        self._choose()

    def _choose(self) -> None:
        batch, engine = self._batch(self.vectors), self._settings.engine
        batch = host.for_kernels(batch, EngineOptions(engine))
        self._entries_when_chosen = math.prod(self.A.shape)
        self._is_small = host.suits_single(math.prod(self.A.shape), engine, None)
        self._has_lu = batch.may_use_lu and (not self._is_small or dispatch.suits_lu(batch))
        if self._has_lu:
            self.A = CooMatrix.of(self.A)
        elif self._is_small:
            self.A = np.asarray(self.A)

    def _batch(self, vectors: Results) -> Batch:
        numbers = self._settings.numbers(is_double=True)
        return Batch((), np.dtype(float), {"A": self.A, **vectors}, numbers)

    def extend(self, A: Array, vectors: Results) -> None:
        """To more rows or columns. The new rows' slacks join the basis."""
        (m, n), basis, launch = self.A.shape, self.basis, self._launch
        if basis is not None and A.shape[1] > n:
            columns = np.where(vectors["lower"][n:] == 0.0, AT_LOWER, BETWEEN)
            basis = np.concatenate([basis[:n], columns, basis[n:]])
        elif basis is not None:
            basis = np.concatenate([basis, BASIC + np.zeros(A.shape[0] - m)])
        self.A, self.vectors, self.basis, self._launch = A, vectors, basis, None
        # Whether a matrix is sparse changes slowly.
        if self._has_lu or math.prod(A.shape) > 1.1 * self._entries_when_chosen:
            self._choose()
        elif self._is_small:
            self.A = np.asarray(A)
        if launch and self._is_small and not self._has_lu and launch.grows_to(self.A, vectors):
            self._launch = launch

    def with_more(self, A: Array, axis: int, vectors: Results) -> tuple[Array, Results]:
        """Its data, followed by these dense rows or columns, and their entries of `vectors`."""
        grown = dict(self.vectors)
        for name, values in vectors.items():
            grown[name] = whole = np.empty(self.A.shape[axis] + A.shape[axis])
            whole[: self.A.shape[axis]], whole[self.A.shape[axis] :] = self.vectors[name], values
        if isinstance(self.A, CooMatrix):
            return self.A.joined(CooMatrix.of(A), axis), grown
        return np.concatenate([self.A, A], axis), grown

    def solve(self, changes: Mapping[str, Any]) -> Results:
        """With these vectors or floats for the model's own. The next call may reuse its arrays."""
        # Whatever interrupts this leaves no launch, and the next call builds one from the basis.
        launch, self._launch, before = self._launch, None, 0.0
        if launch is None:
            launch, before = self._launched(changes)
        results = launch and launch.solve(self.vectors, changes, self.basis)
        self._launch = launch
        if not results or is_uncertified(results["status"].item()):
            results = self._by_other_stages(changes)
        elif before:
            results["iterations"] += before
        if results["pivoted"].item():
            self.basis = results["basis"]
        return results

    def _by_other_stages(self, changes: Mapping[str, Any]) -> Results:
        results = None
        if self._is_small and (self._is_cold or not self._has_lu):
            start = {} if self.basis is None else {START_PREFIX + "basis": self.basis}
            results = self._to_vertex.single(
                self.A, self.vectors | {**changes} | start, self._maximize
            )
        if results is None or is_uncertified(results["status"].item()):
            return self._by_every_stage(changes, warm=results is None and not self._has_lu)
        return results

    def reference(self, changes: Mapping[str, Any]) -> Results:
        """That LP and its answer, as the inputs that a batch takes for its reference, if any."""
        results = {} if self._is_cold else self.solve(changes)
        results = {name: values.copy() for name, values in results.items()}
        if self._is_cold:
            return {}
        limit = {MOST_PIVOTS: self._launch.most_pivots()} if self._has_lu else {}
        return as_reference(self._own(changes), results) | limit

    def _own(self, changes: Mapping[str, Any]) -> Results:
        return {k: np.full(v.shape, changes.get(k, v), float) for k, v in self.vectors.items()}

    def _by_every_stage(self, changes: Mapping[str, Any], warm: bool) -> Results:
        start = {START_PREFIX + "basis": self.basis} if warm and self.basis is not None else {}
        request = Request(self._settings, vertex=self._vertex or warm)
        plan = request.plan(self._maximize, self.A.shape, warm=bool(start))
        results = self._run(plan, self._batch(self._own(changes) | start))
        if request.vertex:
            return results
        return results | {"basis": np.zeros(sum(self.A.shape)), "pivoted": np.zeros(1)}

    def _run(self, plan: Plan, batch: Batch) -> Results:
        return host.run_plan(plan, batch, EngineOptions(self._settings.engine))

    def _launched(self, changes: Mapping[str, Any]) -> tuple[Any, float]:
        """If it can have a launch, and the steps that its first basis took."""
        if self._has_lu:
            return (None, 0.0) if self._is_cold else self._on_lu(changes)
        if not self._is_small or self.basis is None:
            return None, 0.0
        plan = self._to_vertex.plan(self._maximize, self.A.shape, warm=True)
        programs, numbers = plan.for_one(self.A.shape, True), self._settings.numbers(is_double=True)
        return OnTableau(programs, numbers, self.A, self.vectors, self._first_shape), 0.0

    def _on_lu(self, changes: Mapping[str, Any]) -> tuple[OnLU | None, float]:
        plan = Request(self._settings, vertex=self._vertex).plan(self._maximize, self.A.shape)
        batch, steps = self._batch(own := self._own(changes)), 0.0
        batch = host.for_kernels(batch, EngineOptions(self._settings.engine))
        if self.basis is None:
            if not (results := (first := plan.first_solve(self._run)).solved(batch, lu=True)):
                self._is_cold = True
                return None, 0.0
            reference, steps = as_reference(own, results), results["iterations"].item()
            self._first_pivots = first.pivots
        else:
            reference = basis_as_reference(own, self.basis)
        most_pivots = cache(partial(plan.most_pivots, batch, self._first_pivots))
        program = plan.from_known_bases()
        return OnLU(program, batch.including(reference), self._own({}), most_pivots), steps


def host_vectors(vectors: Mapping[str, Any], shape: tuple[int, int]) -> Results:
    """Copies in float64, of full length."""
    sizes = dict.fromkeys(VECTORS, shape[1]) | {"row_lower": shape[0], "row_upper": shape[0]}
    return {k: np.full(1 if k == "offset" else sizes[k], v, float) for k, v in vectors.items()}
