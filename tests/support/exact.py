"""A simplex method in rational arithmetic: the referee where HiGHS and lpx disagree."""

import math
from fractions import Fraction


def exact_solve(c, A, row_lower, row_upper, lower, upper):
    """The status and objective of one minimisation, with no rounding."""
    n = len(c)
    # Each variable is a difference of two, and each finite bound is a row a·x <= b.
    lines = [[Fraction(v) for v in row] for row in A]
    lines += [[Fraction(i == j) for j in range(n)] for i in range(n)]
    rows = []
    for line, low, high in zip(lines, [*row_lower, *lower], [*row_upper, *upper], strict=True):
        split = line + [-v for v in line]
        if math.isfinite(high):
            rows.append([*split, Fraction(-1), Fraction(high)])
        if math.isfinite(low):
            rows.append([*(-v for v in split), Fraction(-1), -Fraction(low)])
    costs = [Fraction(v) for v in c]
    table = _Dictionary(rows, costs + [-v for v in costs])
    return table.solve()


class _Dictionary:
    """Chvátal's two-phase method with Bland's rule. The last variable is the artificial one."""

    def __init__(self, rows, costs):
        self.artificial = len(costs)
        zero = Fraction(0)
        self.rows = rows
        self.objectives = [[zero] * len(costs) + [Fraction(1), zero], [*costs, zero, zero]]
        self.nonbasic = list(range(len(costs) + 1))
        self.basic = list(range(len(costs) + 1, len(costs) + 1 + len(rows)))

    def pivot(self, r, q):
        inverse = 1 / self.rows[r][q]
        self.rows[r][q] = Fraction(1)
        line = self.rows[r] = [v * inverse for v in self.rows[r]]
        for row in self.rows + self.objectives:
            if row is not line and (factor := row[q]):
                row[q] = Fraction(0)
                row[:] = [v - factor * w if w else v for v, w in zip(row, line, strict=True)]
        self.basic[r], self.nonbasic[q] = self.nonbasic[q], self.basic[r]

    def minimise(self, objective, barred):
        while True:
            entering = [
                (v, q) for q, v in enumerate(self.nonbasic) if objective[q] < 0 and v != barred
            ]
            if not entering:
                return True
            q = min(entering)[1]
            ratios = [
                (row[-1] / row[q], self.basic[r], r)
                for r, row in enumerate(self.rows)
                if row[q] > 0
            ]
            if not ratios:
                return False
            self.pivot(min(ratios)[2], q)

    def solve(self):
        if any(row[-1] < 0 for row in self.rows):
            self.pivot(min(range(len(self.rows)), key=lambda r: self.rows[r][-1]), self.artificial)
            self.minimise(self.objectives[0], None)
            if self.objectives[0][-1]:
                return 2, math.inf
            if self.artificial in self.basic:
                r = self.basic.index(self.artificial)
                self.pivot(r, next(q for q, v in enumerate(self.rows[r][:-1]) if v))
        if not self.minimise(self.objectives[1], self.artificial):
            return 3, -math.inf
        return 0, float(-self.objectives[1][-1])
