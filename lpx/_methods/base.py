"""What the pipeline asks of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, NamedTuple

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Mask, Ops
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style


class Snapshot(NamedTuple):
    """An entry of the history: the iterate, and the method's own measure of it."""

    x: Array
    y: Array
    measure: Array


class Algorithm(ABC):
    """Pure functions over an immutable state. Equal instances share compiled code."""

    scaling = Style.PLAIN
    # Whether it starts from a tableau that is best worked out once for all members.
    nearby = False

    @property
    def title(self) -> str:
        """What the log calls it."""
        return type(self).__name__

    @abstractmethod
    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        """The default for `max_iter`. The sizes are floats, or scalars of a trace."""

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=12.0)

    @abstractmethod
    def init(self, xp: Ops, scaled: Scaled) -> tuple[Any, Any]:
        """The data that stays fixed, and the first state."""

    @abstractmethod
    def step(self, xp: Ops, data: Any, state: Any) -> Any: ...

    def moved(self, state: Any) -> Mask:
        """Whether the step to this state counts as an iteration."""
        return True

    def iterations(self, xp: Ops, state: Any) -> Array:
        """How many the step to this state counts as."""
        return xp.as_float(self.moved(state))

    @abstractmethod
    def done(self, xp: Ops, data: Any, state: Any) -> Mask: ...

    @abstractmethod
    def answer(self, xp: Ops, data: Any, state: Any) -> Answer: ...

    def nearly_done(self, state: Any) -> Mask:
        """Whether another step or two may certify an answer that just fails."""
        return False

    @property
    def resumes(self) -> bool:
        """Whether `resumed` is worth trying where the answer is not certified."""
        return False

    def resumed(self, xp: Ops, data: Any, state: Any) -> tuple[Answer, Array]:
        """A more careful answer, and the further steps that it took."""
        return self.answer(xp, data, state), 0.0

    @abstractmethod
    def snapshot(self, xp: Ops, data: Any, state: Any) -> Snapshot: ...


@dataclass(frozen=True)
class Options(ABC):
    """A method's parameters."""

    # The field of a `Solution` that the option `start` stands for, if the method has one.
    _starts_from: ClassVar[str | None] = None

    @abstractmethod
    def _algorithms(self) -> tuple[Algorithm, ...]:
        """What to run. Each gets the members that the one before leaves uncertified."""

    def _require_choice(self, name: str, choices: Collection[Any]) -> None:
        if (value := getattr(self, name)) not in choices:
            raise ValueError(f"{name} must be one of {tuple(choices)}, not {value!r}")

    def _require_range(self, name: str, below: float = math.inf, zero: bool = False) -> None:
        value = getattr(self, name)
        if not (isinstance(value, Real) and (0 < float(value) < below or (zero and value == 0))):
            interval = f"{'[' if zero else '('}0, {below:g})"
            raise ValueError(f"{name} must be a number in {interval}, not {value!r}")
        # A NumPy scalar would change the float type of the arrays that it meets.
        object.__setattr__(self, name, float(value))
