"""Steps from vertex to vertex, on an updated tableau.

Conn's first algorithm takes no others. Dax's takes them while its vertices are not degenerate.
"""

from typing import NamedTuple

from lpx._core.primitives import Array, Mask, Ops
from lpx._methods.algebra.slack_form import SlackForm
from lpx._methods.algebra.working_tolerances import WorkingTolerances
from lpx._methods.papers.line_search import Outcome, Rules, long_step
from lpx._methods.simplex.basic_solution import BasicSolution, Variables
from lpx._methods.simplex.basis import Basis
from lpx._methods.simplex.tableau import Pivot


class Vertex(NamedTuple):
    """The active entries are the nonbasic ones. `multipliers` and `move` are `Projection`'s."""

    solution: BasicSolution
    # The place of the entry that was last dropped, and which way it went, or zero.
    dropped: Array
    sign: Array

    @classmethod
    def of(cls, xp: Ops, form: SlackForm, basis: Basis, v: Array) -> "Vertex":
        variables, zero = Variables(v, form.lower, form.upper), xp.full(1, 0.0)
        z = basis.reduced_costs(xp, form.cost)
        return cls(BasicSolution.of(xp, basis, variables, z), zero, zero)

    def advanced(
        self, xp: Ops, form: SlackForm, tolerances: WorkingTolerances, rules: Rules
    ) -> tuple["Vertex", Outcome]:
        basis, active, loose, z = self.solution
        slack = rules.width * self._allowance(xp, tolerances)
        violations = xp.where(
            loose.value > loose.upper + slack, 1.0, -xp.as_float(loose.value < loose.lower - slack)
        )
        feasible = xp.max_norm(violations) == 0.0
        weight = rules.weight(xp, feasible)
        u = xp.when(~feasible, lambda of_cost: of_cost + basis.factor.btran(violations), weight * z)
        size = weight * xp.max_norm(form.cost) + xp.as_float(~feasible)

        # The active entry whose multiplier's sign is most wrong is dropped.
        room = xp.where(u < 0.0, active.upper - active.value, active.value - active.lower)
        j = xp.argmax(xp.where(room > slack, xp.abs(u), 0.0))
        price, entering = xp.take(u, j), active.at(xp, j)
        own_room = xp.where(price < 0.0, entering.upper, -entering.lower)
        own_room = own_room + xp.where(price < 0.0, -entering.value, entering.value)
        descends = (own_room > slack) & (xp.abs(price) > tolerances.dual_at(xp, weight, size, u))
        sign = xp.where(descends, xp.where(price < 0.0, 1.0, -1.0), 0.0)

        # Only it and the basic entries move, so the search is over those.
        column = basis.factor.column(j)
        moving = Variables(*(xp.concat(pair) for pair in zip(loose, entering, strict=True)))
        p = xp.concat([sign * column, sign])
        stop = long_step(xp, moving, p, sign * price, rules.walls, slack, rules.least_move * slack)
        moves = descends & stop.exists
        shift = xp.where(moves, sign * stop.length, 0.0)
        solution = _after_step(xp, self.solution, j, column, shift, stop.blocking, moves)
        return Vertex(solution, j, sign), Outcome(feasible, descends, moves)

    def _allowance(self, xp: Ops, tolerances: WorkingTolerances) -> Array:
        _, active, loose, _ = self.solution
        return tolerances.primal_at(
            xp, xp.maximum(xp.max_norm(active.value), xp.max_norm(loose.value))
        )

    def is_degenerate(self, xp: Ops, tolerances: WorkingTolerances) -> Mask:
        value, lower, upper = self.solution.basics
        nearest = xp.smallest(xp.abs(xp.minimum(value - lower, upper - value)))
        return nearest <= self._allowance(xp, tolerances)

    def position(self, xp: Ops) -> Array:
        return self.solution.values(xp)

    def held(self, xp: Ops) -> Mask:
        return self.solution.basis.joined(xp, 1.0, 0.0) > 0.0

    def last_direction(self, xp: Ops) -> Array:
        """It holds until the next move."""
        basis = self.solution.basis
        unit = xp.as_float(xp.arange(basis.nonbasic.shape[-1]) == self.dropped)
        return self.sign * basis.joined(xp, unit, basis.factor.column(self.dropped))

    def factorised(self, xp: Ops, form: SlackForm) -> "Vertex":
        return self

    def multipliers(self, xp: Ops, gradient: Array) -> Array:
        basis = self.solution.basis
        return basis.joined(xp, basis.reduced_costs(xp, gradient), 0.0)

    def move(self, xp: Ops, change: Array) -> Array:
        basis = self.solution.basis
        change = xp.take(change, basis.nonbasic)
        return basis.joined(xp, change, basis.factor.ftran(change))


def _after_step(
    xp: Ops, solution: BasicSolution, j: Array, column: Array, shift: Array, i: Array, moves: Mask
) -> BasicSolution:
    """Entry j moves by `shift`, and changes places with basic entry i, unless that is past the end.

    Unlike a pivot of the simplex method, it leaves the blocking entry where the step put it.
    """
    basis, active, loose, z = solution
    entering = active.at(xp, j)
    entering = entering._replace(value=entering.value + shift)
    active = active._replace(value=xp.put(active.value, j, entering.value))
    loose = loose._replace(value=xp.where(moves, loose.value + shift * column, loose.value))
    pivots, row = moves & (i < xp.number(column.shape[-1])), basis.factor.row(i)
    step = xp.where(pivots, xp.take(z, j) / xp.take(row, j), 0.0)
    moved = BasicSolution(basis, active, loose, z)
    return moved.exchanged(xp, Pivot(i, j, row, column), (loose.at(xp, i), entering), step, pivots)
