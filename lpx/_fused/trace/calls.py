"""Calls of the plain loops' routines, in a trace."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple, Self, TypeAlias

from lpx._core.primitives import Array, Wrapped
from lpx._core.sizes import Length
from lpx._fused.trace.operations import Op
from lpx._fused.trace.vectors import Traced


class Word(Enum):
    # The block's address, and the member's place in the launch.
    ADDRESS = auto()
    POSITION = auto()


Words: TypeAlias = tuple[Length | str | Word, ...]
Function: TypeAlias = Callable[..., None]


class Routine(NamedTuple):
    """It takes its block, if it has one, its result, its operands, and then the words."""

    library: str
    number: int
    words: Words = ()


@dataclass
class OnBlock(Wrapped):
    """One block of the workspace, which outlives a member, and which routines change in place.

    Each call takes the flag that the last change gave, which keeps the calls in order.
    """

    library: ClassVar[str]
    routines: ClassVar[tuple[Function, ...]]
    values: Traced
    block: Traced

    def _routine(self, function: Function, words: Words) -> Routine:
        return Routine(self.library, self.routines.index(function), words)

    def _read(
        self, function: Function, size: Length, *operands: Array, words: Words = ()
    ) -> Traced:
        operands = self.block, self.values, *operands
        return self.block.space.call(Op.CALL, operands, size, self._routine(function, words))

    def _changed(
        self, function: Function, *operands: Array, words: Words = (), once: bool = False
    ) -> Self:
        """Each member makes the change anew, even if its operands are shared, unless `once`."""
        space = self.block.space
        nodes = [space.traced(value).node for value in (self.block, self.values, *operands)]
        region = space.graph.home(nodes, None if once else space.graph.group)
        flag = space.graph.place(Op.CALL, nodes, 1, False, region, self._routine(function, words))
        return self.with_values(Traced(space, flag))
