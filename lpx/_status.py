from enum import IntEnum


class Status(IntEnum):
    """The outcome of one linear program. OPTIMAL, INFEASIBLE and UNBOUNDED are proved."""

    OPTIMAL = 0
    ITERATION_LIMIT = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    NUMERICAL_ERROR = 4
    INVALID = 5
