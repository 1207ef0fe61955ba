"""What one member typically takes, for choosing an engine."""

import math
from typing import NamedTuple


class Effort(NamedTuple):
    factorisations: float = 0.0
    # On a dense tableau, and on a sparse LU.
    pivots: float = 0.0
    sparse_pivots: float = 0.0
    # Whether members differ much in their numbers of steps, so that lanes wait long.
    is_uneven: bool = False


class FactorSize(NamedTuple):
    """Of a sparse LDLᵀ. Those in its dense parts count for less. It is infinite past the limit."""

    multiplications: float = math.inf
    entries: float = math.inf
