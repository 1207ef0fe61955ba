"""What one member typically takes, for choosing an engine."""

from typing import NamedTuple


class Effort(NamedTuple):
    factorisations: float = 0.0
    # On a dense tableau, and on a sparse LU.
    pivots: float = 0.0
    sparse_pivots: float = 0.0
