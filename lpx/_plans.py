"""Which programs a call to `solve` runs, and in what order."""

from dataclasses import dataclass

from lpx._methods.base import Options
from lpx._methods.interior_point import InteriorPoint
from lpx._pipeline import Attempt
from lpx._program import Batch, Program
from lpx._structure import Structure

METHODS: dict[str, type[Options]] = {"auto": InteriorPoint, "interior-point": InteriorPoint}


def options_for(method: str | Options) -> Options:
    if isinstance(method, Options):
        return method
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"unknown method {method!r}: use one of {tuple(METHODS)}, or its options")
    return METHODS[method]()


@dataclass(frozen=True)
class Solve:
    options: Options
    maximize: bool

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        structure, algorithms = Structure.of(batch, self.maximize), self.options._algorithms()
        return tuple(
            Attempt(algorithm, structure, place == 0, place == len(algorithms) - 1)
            for place, algorithm in enumerate(algorithms)
        )
