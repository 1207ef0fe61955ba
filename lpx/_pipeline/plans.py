"""Which programs a call runs, in what order, and how its results vary with its inputs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, auto
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import check_dense_size
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.program import Batch, Derivative, Program, Results, Run
from lpx._methods.base import AnyAlgorithm, Options
from lpx._methods.interior_point.dropping import Dropping
from lpx._methods.interior_point.homogeneous import Homogeneous, RefiningHomogeneous
from lpx._methods.interior_point.predictor_corrector import (
    InteriorPoint,
    Persistent,
    PredictorCorrector,
)
from lpx._methods.papers.active_set import ActiveSet
from lpx._methods.papers.affine_scaling import AffineScaling
from lpx._methods.papers.entropic import Entropic
from lpx._methods.papers.penalty import Penalty
from lpx._methods.papers.primal_affine import PrimalAffine
from lpx._methods.simplex.method import DualSimplex, Simplex
from lpx._methods.simplex.refine.method import Refinement
from lpx._methods.simplex.revised.known_bases import FromKnownBases
from lpx._methods.simplex.revised.method import RevisedSimplex, crossover
from lpx._methods.simplex.revised.starts import ColdStart
from lpx._methods.simplex.start import Crash, SlackBasis
from lpx._methods.simplex.warm_start import WarmStart
from lpx._pipeline import dispatch
from lpx._pipeline.active_set import ActiveSetAtVertex
from lpx._pipeline.attempts import Attempt, Continuation, Members
from lpx._pipeline.derivatives import DIFFERENTIABLE, linearise_optimum
from lpx._pipeline.history import MOST_DEFAULT_ENTRIES
from lpx._pipeline.set_up.first_solve import FirstSolve
from lpx._pipeline.set_up.reference import (
    AttemptUnlessKnown,
    as_reference,
    typical_member,
)
from lpx._pipeline.structure import (
    MOST_PIVOTS,
    REFERENCE_PREFIX,
    START_PREFIX,
    Structure,
    has_reference,
)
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
# Each round of pivots starts from a fresh factor.
_PIVOTING_ROUNDS = 3
# For a large model that the interior-point method has all but solved, with no LU and with one.
_FINISHERS = Persistent(damped=True), crossover(True, False), crossover(True, True)


def options_for(method: str | Options) -> Options:
    if isinstance(method, Options):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"unknown method {method!r}: use one of {tuple(METHODS)}, or its options")
    return METHODS[method]()


def history_entries(
    algorithms: tuple[AnyAlgorithm, ...], shape: tuple[int, int], max_iter: int | None
) -> int:
    steps = sum(math.ceil(algorithm.iteration_limit(*shape)) for algorithm in algorithms)
    return min(steps, MOST_DEFAULT_ENTRIES) if max_iter is None else max_iter + 1


class Precision(Enum):
    AS_GIVEN = auto()
    # The two parts of a float32 solve on a device that has float64.
    SINGLE = auto()
    DOUBLE = auto()


class Stage(NamedTuple):
    algorithm: AnyAlgorithm
    takes: Members


def left_by_single(vertex: bool) -> Members:
    """Those that go on from float32 to float64."""
    return Members.UNCERTIFIED | Members.OPTIMAL_WITHOUT_A_BASIS if vertex else Members.UNCERTIFIED


class Choices(NamedTuple):
    """What `dispatch` makes of a batch."""

    first: tuple[AnyAlgorithm, ...] = ()
    large: bool = False
    drops: bool = False
    # Whether pivots are on a sparse LU. With neither that nor room for a tableau, there are none.
    lu: bool = False
    tableau: bool = True


def stages(
    methods: Sequence[AnyAlgorithm], choices: Choices, vertex: bool, fallback: bool
) -> list[Stage]:
    """The plan. Each method takes what the one before leaves, and then pivots take over.

    Without `fallback`, they only finish a vertex, or the simplex method's own work.
    """
    plan = [Stage(methods[0], Members.EVERY)]
    for method in methods[1:]:
        takes = Members.UNCERTIFIED_NEAR_FEASIBLE if method in _FINISHERS else Members.UNCERTIFIED
        plan.append(Stage(method, takes))
    if (vertex or fallback or isinstance(methods[-1], Simplex)) and (choices.lu or choices.tableau):
        takes = Members.UNCERTIFIED if fallback else Members.UNCERTIFIED_AT_A_BASIS
        takes |= Members.OPTIMAL_WITHOUT_A_BASIS if vertex else takes
        plan += [Stage(crossover(choices.lu, vertex), takes)] * _PIVOTING_ROUNDS
        if not (choices.lu and choices.large):
            plan += [Stage(Refinement(vertex), takes)] * _PIVOTING_ROUNDS
        elif choices.tableau and (last := takes & ~Members.UNCERTIFIED):
            # A vertex that was asked for is not given up because its factors do not fit.
            plan.append(Stage(Simplex(Crash(), vertex), last))
    return plan


@dataclass(frozen=True)
class Solve:
    algorithms: tuple[AnyAlgorithm, ...]
    _: KW_ONLY
    maximize: bool
    vertex: bool = False
    # Whether pivots from the caller's start come first, and whether they take what is left.
    warm_start: bool = False
    fallback: bool = False
    # Whether `dispatch` may choose the first method.
    chooses: bool = False
    history_entries: int = 0
    dropped: tuple[str, ...] = ()
    # Whether a last stage finds the active bounds, for a derivative.
    finds_active_set: bool = False
    precision: Precision = Precision.AS_GIVEN
    # What `specialised` reads of the values.
    structure: Structure | None = None
    wide_and_dense: bool = False

    differentiable = DIFFERENTIABLE

    @property
    def unreported(self) -> tuple[str, ...]:
        return (*self.dropped, "stalled", *(() if self.vertex else ("pivoted", "basis")))

    @property
    def read_by_derivatives(self) -> tuple[str, ...]:
        return "x", "row_dual", "reduced_cost", "active", *("basis", "pivoted") * self.vertex

    @property
    def _names_simplex(self) -> bool:
        return self.algorithms == DualSimplex()._algorithms()

    def specialised(self, batch: Batch) -> "Solve":
        structure = Structure.of(batch, self.maximize)
        return replace(self, structure=structure, wide_and_dense=dispatch.is_wide_and_dense(batch))

    def set_up(self, batch: Batch, run: Run) -> Batch:
        """With a reference member and its answer, or a presolved start, if either is called for."""
        named, first = self._names_simplex, self.first_solve(run)
        if not ((self.chooses or named) and dispatch.wants_reference(batch, self.vertex, named)):
            batch = batch.without(REFERENCE_PREFIX)
            return first.presolved(batch) if self._presolves(batch) else batch
        batch = batch if has_reference(batch) else self._with_reference(batch, first)
        if not (has_reference(batch) and dispatch.suits_lu(batch)):
            return batch.without(MOST_PIVOTS)
        most = self.most_pivots(batch, first.pivots)
        return batch if MOST_PIVOTS in batch.arrays else batch.including({MOST_PIVOTS: most})

    def _with_reference(self, batch: Batch, first: FirstSolve) -> Batch:
        """Where the LU fails, it is solved on a tableau, if that fits and is worth it."""
        member = typical_member(batch)
        if not (results := first.solved(member, dispatch.suits_lu(batch))):
            if not dispatch.tableau_fits(batch.matrix_shape):
                return batch
            batch = replace(batch, may_use_lu=False)
            if not (self.vertex or dispatch.wants_reference(batch, False, self._names_simplex)):
                return batch
            results = first.solved(member, lu=False)
        if batch.is_shared(START_PREFIX + "basis"):
            # The reference starts from it, and its own answer is a better start for the others.
            batch = batch.without(START_PREFIX)
        return batch.including(as_reference(member.arrays, results))

    def most_pivots(self, batch: Batch, first_pivots: float) -> Array:
        most = dispatch.most_pivots(batch, self.vertex, first_pivots) if self.chooses else math.inf
        return np.full(1, most)

    def _presolves(self, batch: Batch) -> bool:
        """Where pivots go first, and neither their number nor their path is asked about."""
        if self.history_entries or not dispatch.suits_lu(batch):
            return False
        if self._names_simplex:
            return bool(batch.numbers["max_iter"] == math.inf)
        return self.chooses and (self.vertex or not dispatch.interior_point_pays(batch, False))

    def first_solve(self, run: Run) -> FirstSolve:
        structure = Structure(self.maximize, single_data=self.precision is Precision.DOUBLE)
        return FirstSolve(structure, self.vertex, run)

    def from_known_bases(self) -> Program:
        """A general first stage on a sparse LU, for a batch that has a reference."""
        return _programs(self, Choices((FromKnownBases(self.vertex),), lu=True))[0]

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        shape = batch.matrix_shape
        lu, tableau = dispatch.suits_lu(batch), dispatch.tableau_fits(shape)
        # Known bases have one kernel for all bounds, so reading every member's would be wasted.
        plan = self if self.structure or (lu and has_reference(batch)) else self.specialised(batch)
        pivots = any(algorithm.effort(*shape).pivots for algorithm in self.algorithms)
        own_pivots = pivots and not (lu and self._names_simplex)
        if own_pivots or (not lu and (self.vertex or self.warm_start)):
            check_dense_size(*shape, "these pivots need a dense tableau")
        if not (lu or tableau):
            return _programs(plan, Choices(large=True, tableau=False))
        first: tuple[AnyAlgorithm, ...] = ()
        if self.chooses or self._names_simplex:
            first = dispatch.simplex_first(batch, self.vertex, self._names_simplex)
        drops = self.chooses and plan.wide_and_dense and dispatch.repays_dropping(batch)
        return _programs(plan, Choices(first, dispatch.is_large(shape), drops, lu, tableau))

    def for_one(self, shape: tuple[int, int], has_basis: bool = False) -> tuple[Program, ...]:
        """General programs for one small problem on a processor."""
        pivots = self.chooses and dispatch.pivots_pay(shape, 1)
        first = (Simplex(SlackBasis(), self.vertex),) if pivots else ()
        if has_basis and (self.chooses or self._names_simplex):
            first = (Simplex(WarmStart(), self.vertex),)
        return _programs(self, Choices(first))

    def in_single(self) -> "Solve":
        return replace(self, precision=Precision.SINGLE)

    def in_double(self) -> "Solve":
        return replace(self, precision=Precision.DOUBLE, chooses=False)

    def by_precision(self, batch: Batch) -> tuple["Solve | None", "Solve"]:
        if dispatch.is_sparse_model(batch):
            # The sparse LU is in float64 alone.
            return None, replace(self, precision=Precision.DOUBLE)
        return self.in_single(), self.in_double()

    def needs_double(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return left_by_single(self.vertex).among(results, numbers)

    def with_every_result(self) -> "Solve":
        return replace(self, dropped=())

    def for_derivatives(self) -> "Solve":
        return replace(self, dropped=(), finds_active_set=True)

    def has_derivative(self, results: Results) -> Mask:
        return is_optimal(results["status"])

    def linearised(self, xp: Ops, inputs: Results, results: Results) -> Derivative:
        return linearise_optimum(xp, Structure(self.maximize), inputs, results)


def _methods(plan: Solve, choices: Choices) -> list[AnyAlgorithm]:
    methods, (first, large, drops, lu, _) = [*plan.algorithms], choices
    if plan._names_simplex:
        start, kind = (ColdStart(), RevisedSimplex) if lu else (SlackBasis(), Simplex)
        methods = [kind(start, plan.vertex)]
    if plan.warm_start and not (first and first[0].shares_start):
        first = (crossover(choices.lu, plan.vertex),)
    if methods[:1] == [PredictorCorrector()]:
        own = (Persistent if large else PredictorCorrector)(to_vertex=plan.vertex and not first)
        methods[0] = Dropping(own) if drops and not first else own
        if large and methods[1:] == [Homogeneous()]:
            finisher = crossover(lu, plan.vertex) if lu and plan.fallback else _FINISHERS[0]
            methods[1:] = [finisher, RefiningHomogeneous()]
    return [*first, *methods]


@lru_cache(maxsize=64)
def _programs(plan: Solve, choices: Choices) -> tuple[Program, ...]:
    structure = plan.structure or Structure(plan.maximize)
    structure = structure._replace(single_data=plan.precision is Precision.DOUBLE)
    methods, entries = _methods(plan, choices), plan.history_entries
    programs: list[Program] = []
    program: Attempt
    # Its kernels then serve the reference and `Solver` too.
    on_lu = isinstance(methods[0], RevisedSimplex | FromKnownBases)
    for k, (algorithm, takes) in enumerate(stages(methods, choices, plan.vertex, plan.fallback)):
        if 0 < k < len(methods) and algorithm in _FINISHERS[1:]:
            program = Continuation(algorithm, takes, structure=structure, number=-1, is_rare=True)
        elif k < len(methods):
            reuses = choices.lu and algorithm.shares_start and not entries
            program = (AttemptUnlessKnown if reuses else Attempt)(
                algorithm,
                takes,
                structure=structure,
                # A first stage's basis is of no use to the interior-point method that follows.
                writes_basis=plan.vertex or plan._names_simplex or on_lu,
                is_last=k == len(methods) - 1 and not plan.fallback,
                is_rare=plan.fallback and (k > 0 or plan.precision is Precision.DOUBLE),
            )
        elif plan.precision is Precision.SINGLE and (k > len(methods) or not plan.vertex):
            # float64 does better than any further round would.
            break
        else:
            number = 1 + (k - len(methods)) // _PIVOTING_ROUNDS
            rare = number > 1 or not plan.vertex
            program = Continuation(
                algorithm, takes, structure=structure, number=number, is_rare=rare
            )
        # A history is too wide for the interpreter that runs the rare stages in XLA.
        programs.append(
            replace(program, history_entries=entries, is_rare=False) if entries else program
        )
    if plan.finds_active_set and not plan.vertex and (choices.lu or choices.tableau):
        vertex = crossover(choices.lu, vertex=True)
        programs.append(
            ActiveSetAtVertex(vertex, Members.OPTIMAL_WITHOUT_A_BASIS, structure=structure)
        )
    # Equal rounds become one object, which a driver asks only once for members.
    return tuple(programs[programs.index(program)] for program in programs)
