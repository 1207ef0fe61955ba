"""One LP, solved from nothing or from a given start, to a basis that others can start from."""

import math
from dataclasses import dataclass, replace
from functools import partial, reduce

from lpx._core.libraries import readable
from lpx._core.program import Batch, Program, Results, Run
from lpx._lp.status import Status
from lpx._methods.interior_point.predictor_corrector import PredictorCorrector
from lpx._methods.simplex.method import Simplex
from lpx._methods.simplex.revised.method import RevisedSimplex, crossover
from lpx._methods.simplex.revised.starts import ColdStart
from lpx._methods.simplex.start import SlackBasis
from lpx._pipeline import dispatch
from lpx._pipeline.attempts import Attempt, Continuation, Members
from lpx._pipeline.set_up.presolve import Reduction, reduction_of
from lpx._pipeline.structure import START_PREFIX, Structure
from lpx._pipeline.verdict import is_optimal, is_uncertified


@dataclass(frozen=True)
class SetUp:
    """The plan for it. It must end at a basis, whatever the status is."""

    structure: Structure
    vertex: bool
    lu: bool
    # Whether the interior-point method takes what pivots leave. On a tableau, it goes first.
    large: bool
    pivots_first: bool
    # Whether it stops after its pivots on the LU, so that the caller can turn to a tableau.
    is_trial: bool = False

    unreported = ()

    def specialised(self, batch: Batch) -> "SetUp":
        return self

    def set_up(self, batch: Batch, run: Run) -> Batch:
        return batch

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        attempt = partial(Attempt, structure=self.structure, writes_basis=True)
        pivots: Simplex | None = None if self.large else Simplex(SlackBasis())
        if START_PREFIX + "basis" in batch.arrays:
            pivots = crossover(self.lu, self.vertex, gives_way=self.is_trial)
        elif self.lu and self.pivots_first:
            pivots = RevisedSimplex(ColdStart(gives_way=True), self.vertex)
        first = (attempt(pivots, Members.EVERY),) if pivots else ()
        if self.is_trial or not self.large:
            return first
        left = Members.UNCERTIFIED if first else Members.EVERY
        takes = Members.UNCERTIFIED | Members.OPTIMAL_WITHOUT_A_BASIS
        last = Continuation(crossover(self.lu, True), takes, structure=self.structure, number=1)
        return *first, attempt(PredictorCorrector(damped=True), left), last


@dataclass
class FirstSolve:
    structure: Structure
    vertex: bool
    run: Run
    # Those that it took on an LU, if known. Infinite if it took the interior-point method instead.
    pivots: float = 0.0

    def solved(self, member: Batch, lu: bool) -> Results:
        """Nothing if its LU outgrows its room, or else does badly where a tableau would fit."""
        member = self.presolved(member) if lu else member
        shape, is_warm = member.matrix_shape, START_PREFIX + "basis" in member.arrays
        interior = lu and not is_warm and dispatch.interior_point_pays(member, vertex=True)
        plan = SetUp(self.structure, self.vertex, lu, lu or dispatch.is_large(shape), not interior)
        is_read = lu and readable(member.arrays["c"]) is not None
        is_trial = is_read and dispatch.tableau_fits(shape) and not interior
        results = self.run(replace(plan, is_trial=is_trial), member)
        if interior:
            self.pivots = math.inf
        elif lu and (steps := readable(results["iterations"])) is not None:
            self.pivots = max(self.pivots, float(steps[0]))
        if not is_read or readable(results["status"]) is None:
            return results
        if is_trial and is_uncertified(status := float(results["status"][0])):
            if is_warm or status == Status.NUMERICAL_ERROR:
                return {}
            results = self.run(replace(plan, pivots_first=False), member)
        lacks_basis = is_optimal(float(results["status"][0])) and not results["basis"].any()
        return {} if lacks_basis else results

    def presolved(self, member: Batch) -> Batch:
        """With a start from a smaller LP, if presolve finds one."""
        reductions: list[Reduction] = []
        while reduction := reduction_of(reductions[-1].member if reductions else member):
            reductions.append(reduction)
        results = self.solved(reductions[-1].member, lu=True) if reductions else {}
        if not (results and results["pivoted"][0]):
            return member
        basis = reduce(lambda own, step: step.lifted(own), reversed(reductions), results["basis"])
        start = {"basis": basis, "iterations": results["iterations"]}
        return member.including({START_PREFIX + name: values for name, values in start.items()})
