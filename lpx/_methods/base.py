"""What the pipeline asks of a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

from lpx._model import LP, Answer, Standards
from lpx._primitives import Array, Mask, Ops


class Task(NamedTuple):
    """A scaled problem."""

    lp: LP
    standards: Standards


class Algorithm(ABC):
    """Pure functions over an immutable state. Equal instances share compiled code."""

    @abstractmethod
    def iteration_limit(self, rows: int, columns: int) -> int:
        """The default for `max_iter`."""

    @abstractmethod
    def init(self, xp: Ops, task: Task) -> tuple[Any, Any]:
        """The data that stays fixed, and the first state."""

    @abstractmethod
    def step(self, xp: Ops, data: Any, state: Any) -> Any: ...

    @abstractmethod
    def done(self, xp: Ops, data: Any, state: Any) -> Mask: ...

    @abstractmethod
    def answer(self, xp: Ops, data: Any, state: Any) -> Answer: ...

    @abstractmethod
    def measure(self, xp: Ops, data: Any, state: Any) -> Array:
        """The method's own measure of progress, for the history."""


@dataclass(frozen=True)
class Options(ABC):
    """A method's parameters."""

    @abstractmethod
    def _algorithms(self) -> tuple[Algorithm, ...]:
        """What to run. Each gets the members that the one before leaves uncertified."""
