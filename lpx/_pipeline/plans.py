"""Which programs a call runs, in what order, and how its results vary with its inputs."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache, partial

from lpx._core.entries import check_dense_size
from lpx._core.primitives import Mask, Ops
from lpx._core.program import Batch, Derivative, Program, Results
from lpx._methods.base import Algorithm, Options
from lpx._methods.interior_point.dropping import Dropping
from lpx._methods.interior_point.predictor_corrector import InteriorPoint, PredictorCorrector
from lpx._methods.papers.active_set import ActiveSet
from lpx._methods.papers.affine_scaling import AffineScaling
from lpx._methods.papers.entropic import Entropic, Smoothing
from lpx._methods.papers.penalty import Penalty
from lpx._methods.papers.primal_affine import PrimalAffine
from lpx._methods.pivoting.crossover import Crossover
from lpx._methods.pivoting.refinement import Refinement
from lpx._methods.simplex.dual_simplex import DualSimplex, Simplex
from lpx._pipeline import choice
from lpx._pipeline.active_set import ActiveSetAtVertex
from lpx._pipeline.attempts import Attempt, Continuation
from lpx._pipeline.derivatives import DIFFERENTIABLE, linearise_optimum, linearise_smoothed
from lpx._pipeline.history import MOST_DEFAULT_ENTRIES
from lpx._pipeline.smoothed import InfeasibilityProof, SmoothedAttempt
from lpx._pipeline.structure import Structure
from lpx._pipeline.verdict import is_optimal

METHODS: dict[str, type[Options]] = {
    "auto": InteriorPoint,
    "interior-point": InteriorPoint,
    "dual-simplex": DualSimplex,
    "affine-scaling": AffineScaling,
    "primal-affine": PrimalAffine,
    "entropic": Entropic,
    "penalty": Penalty,
    "active-set": ActiveSet,
}
# Each round of pivots starts from a fresh tableau.
_PIVOTING_ROUNDS = 3


def options_for(method: str | Options) -> Options:
    if isinstance(method, Options):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"unknown method {method!r}: use one of {tuple(METHODS)}, or its options")
    return METHODS[method]()


def history_entries(
    algorithms: tuple[Algorithm, ...], shape: tuple[int, int], max_iter: int | None
) -> int:
    steps = sum(math.ceil(algorithm.iteration_limit(*shape)) for algorithm in algorithms)
    return min(steps, MOST_DEFAULT_ENTRIES) if max_iter is None else max_iter + 1


@dataclass(frozen=True)
class Solve:
    algorithms: tuple[Algorithm, ...]
    maximize: bool
    vertex: bool = False
    # Whether pivots from the caller's start come first, and whether they take what is left.
    pivots_first: bool = False
    rescues: bool = False
    history_entries: int = 0
    # Whether the batch's structure may put the dual simplex method first.
    chooses: bool = False
    dropped: tuple[str, ...] = ()
    # What `specialised` reads of the values.
    structure: Structure | None = None
    wide_and_dense: bool = False
    # Whether a last stage finds the active bounds, for a derivative.
    finds_active_set: bool = False

    differentiable = DIFFERENTIABLE

    @property
    def unreported(self) -> tuple[str, ...]:
        return self.dropped if self.vertex else (*self.dropped, "pivoted", "basis")

    @property
    def _is_dual_simplex(self) -> bool:
        return self.algorithms == (Simplex(),)

    def specialised(self, batch: Batch) -> "Solve":
        structure = Structure.of(batch, self.maximize)
        return replace(self, structure=structure, wide_and_dense=choice.is_wide_and_dense(batch))

    def completed(self, batch: Batch) -> Batch:
        """With a reference member, if one is called for."""
        named = self._is_dual_simplex
        wanted = (self.chooses or named) and choice.wants_reference(batch, self.vertex, named)
        return choice.with_reference(batch) if wanted else batch

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        named, shape = self._is_dual_simplex, batch.matrix_shape
        structure = self.structure or Structure.of(batch, self.maximize)
        if not choice.tableau_fits(shape):
            return self._without_a_tableau(structure, shape)
        wide = self.wide_and_dense if self.structure else choice.is_wide_and_dense(batch)
        return self.given(structure, choice.route(batch, self.vertex, self.chooses, named, wide))

    def _without_a_tableau(
        self, structure: Structure, shape: tuple[int, int]
    ) -> tuple[Program, ...]:
        if (
            self.vertex
            or self.pivots_first
            or any(a.effort(*shape).pivots for a in self.algorithms)
        ):
            check_dense_size(*shape, "a vertex, a warm start and any pivots need a dense tableau")
        return replace(self, rescues=False, finds_active_set=False).given(
            structure, choice.Route(large=True)
        )

    def for_one(self, shape: tuple[int, int]) -> tuple[Program, ...]:
        """General programs for one problem on a processor, with no start."""
        pivots = self.chooses and choice.pivots_pay(shape, 1)
        leader = Simplex(self.vertex) if pivots else None
        return self.given(Structure(self.maximize), choice.Route(leader))

    @lru_cache(maxsize=64)  # noqa: B019
    def given(self, structure: Structure, route: choice.Route) -> tuple[Program, ...]:
        leader, large = route.leader, route.large
        entries, crossover = self.history_entries, Crossover(to_vertex=self.vertex)
        own = (Simplex(self.vertex),) if self._is_dual_simplex else self.algorithms
        if self.pivots_first and not (leader and leader.nearby):
            leader = crossover
        pivots = bool(leader) or self._is_dual_simplex
        if own[:1] == (PredictorCorrector(),):
            first = PredictorCorrector(to_vertex=self.vertex and not pivots, persistent=large)
            retry = (PredictorCorrector(damped=True, persistent=True),) if large else ()
            own = (Dropping(first) if route.drops and not leader else first, *retry, *own[1:])
        attempt = partial(
            Attempt,
            structure=structure,
            history_entries=entries,
            # A leader's basis is of no use to the attempt that follows it.
            writes_basis=self.vertex or self._is_dual_simplex,
            is_rare=self.rescues and not entries,
        )
        attempts = list(map(attempt, (leader, *own) if leader else own))
        attempts[0] = replace(
            attempts[0],
            is_first=True,
            is_rare=False,
            has_reference=route.has_reference and attempts[0].algorithm.nearby,
            is_preliminary=self.vertex and not pivots,
        )
        attempts[-1] = replace(attempts[-1], is_last=not self.rescues)
        if self.vertex or self.rescues or self._is_dual_simplex:
            for algorithm in (crossover, Refinement(self.vertex)):
                more = Continuation(
                    algorithm,
                    structure,
                    history_entries=entries,
                    is_rare=not entries and not (self.vertex and algorithm is crossover),
                    takes_optimal=self.vertex,
                    rescues=self.rescues,
                )
                attempts += [more] * _PIVOTING_ROUNDS
        if self.finds_active_set and not self.vertex:
            return *attempts, ActiveSetAtVertex(Crossover(), structure)
        return tuple(attempts)

    def with_every_result(self) -> "Solve":
        return replace(self, dropped=())

    def for_derivatives(self) -> "Solve":
        return replace(self, dropped=(), finds_active_set=True)

    def has_derivative(self, results: Results) -> Mask:
        return is_optimal(results["status"])

    def linearised(self, xp: Ops, inputs: Results, results: Results) -> Derivative:
        return linearise_optimum(xp, Structure(self.maximize), inputs, results)


@dataclass(frozen=True)
class SolveSmoothed:
    options: Entropic
    maximize: bool
    history_entries: int = 0
    structure: Structure | None = None

    unreported = ()
    differentiable = DIFFERENTIABLE

    def specialised(self, batch: Batch) -> "SolveSmoothed":
        return replace(self, structure=Structure.of(batch, self.maximize))

    def completed(self, batch: Batch) -> Batch:
        return batch

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        return self.given(self.structure or Structure.of(batch, self.maximize))

    @lru_cache(maxsize=64)  # noqa: B019
    def given(self, structure: Structure) -> tuple[Program, ...]:
        return (
            SmoothedAttempt(Smoothing(self.options), structure, True, True, self.history_entries),
            InfeasibilityProof(
                Crossover(to_vertex=False), structure, is_rare=not self.history_entries
            ),
        )

    def with_every_result(self) -> "SolveSmoothed":
        return self

    for_derivatives = with_every_result

    def has_derivative(self, results: Results) -> Mask:
        return is_optimal(results["status"])

    def linearised(self, xp: Ops, inputs: Results, results: Results) -> Derivative:
        return linearise_smoothed(xp, Structure(self.maximize), inputs, results)
