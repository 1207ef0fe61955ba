"""What the pipeline asks of a method."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from lpx._core.effort import Effort
from lpx._core.primitives import Array, Data, Mask, Ops, State
from lpx._lp.model import Answer
from lpx._lp.scaling import Scaled, Style


class Snapshot(NamedTuple):
    """An entry of the history: the iterate, and the method's own measure of it."""

    x: Array
    y: Array
    measure: Array


class Algorithm(ABC, Generic[Data, State]):
    """Pure functions over fixed data and an immutable state. Equal ones share compiled code."""

    scaling = Style.PLAIN

    @property
    def title(self) -> str:
        """What the log calls it."""
        return type(self).__name__

    @property
    def shares_start(self) -> bool:
        """Whether its first state is best worked out once, for all members."""
        return False

    def effort(self, rows: int, columns: int) -> Effort:
        return Effort(factorisations=12.0)

    @abstractmethod
    def iteration_limit(self, rows: Array, columns: Array) -> Array:
        """The default for `max_iter`. The sizes are floats, or scalars of a trace."""

    @abstractmethod
    def init(self, xp: Ops, scaled: Scaled) -> tuple[Data, State]: ...

    @abstractmethod
    def iterate(self, xp: Ops, data: Data, state: State, limit: Array) -> tuple[State, Array]:
        """Until it is done, or for `limit` iterations. It also gives their number."""

    @abstractmethod
    def done(self, xp: Ops, data: Data, state: State) -> Mask: ...

    @abstractmethod
    def answer(self, xp: Ops, data: Data, state: State) -> Answer: ...

    @abstractmethod
    def snapshot(self, xp: Ops, data: Data, state: State) -> Snapshot: ...


AnyAlgorithm = Algorithm[Any, Any]


class Stepwise(Algorithm[Data, State]):
    """An algorithm that repeats one step."""

    @abstractmethod
    def step(self, xp: Ops, data: Data, state: State) -> State: ...

    def iterations(self, xp: Ops, state: State) -> Array:
        """How many the step to this state counts as."""
        return 1.0

    def running(self, xp: Ops, fixed: tuple[Data, Array], counted: tuple[State, Array]) -> Mask:
        """From the data with the limit, and the state with its count of iterations."""
        return (counted[1] < fixed[1]) & ~self.done(xp, fixed[0], counted[0])

    def iterate(self, xp: Ops, data: Data, state: State, limit: Array) -> tuple[State, Array]:
        def step(fixed: tuple[Data, Array], counted: tuple[State, Array]) -> tuple[State, Array]:
            state = self.step(xp, fixed[0], counted[0])
            return state, counted[1] + self.iterations(xp, state)

        return xp.iterate(partial(self.running, xp), step, (data, limit), (state, xp.full(1, 0.0)))


Verdict = TypeVar("Verdict")
# What certification makes of an answer, and whether the answer fails.
Judge = Callable[[Answer], tuple[Verdict, Mask]]


@runtime_checkable
class Correctable(Protocol):
    """Its answer lacks corrections that few members need, and those get them once it has failed."""

    def corrected(
        self, xp: Ops, data: Any, state: Any, judge: Judge[Verdict], failure: Verdict
    ) -> Verdict: ...


@runtime_checkable
class Resumable(Protocol):
    def resume(
        self, xp: Ops, data: Any, state: Any, limit: Array, judge: Judge[Verdict], failure: Verdict
    ) -> tuple[Verdict, Array]:
        """Try more careful answers until one passes. It gives the last verdict, and the steps."""


@dataclass(frozen=True)
class Options(ABC):
    """A method's parameters."""

    # The field of a `Solution` that the option `start` stands for, if the method has one.
    _starts_from: ClassVar[str | None] = None

    @abstractmethod
    def _algorithms(self) -> tuple[AnyAlgorithm, ...]:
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
