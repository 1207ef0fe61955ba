"""What one member typically takes, for choosing an engine."""

from typing import NamedTuple


class Effort(NamedTuple):
    factorisations: float = 0.0
    pivots: float = 0.0
