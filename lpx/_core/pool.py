"""What the earlier members of a block have found, for the later ones to start from."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from lpx._core.primitives import Array, Mask, Wrapped


class Score(NamedTuple):
    """A known basis's linear function, by which it is chosen for a `Query` of its kind."""

    kind: Array
    gradient: Array
    constant: Array


class Query(NamedTuple):
    """Each entry of a gradient multiplies, by its sign, that of one of the two vectors."""

    kind: Array
    if_positive: Array
    if_negative: Array
    # The reference's score, and a difference that counts as a tie.
    of_reference: Array
    margin: Array


class TableauPool(Wrapped, ABC):
    """Records of the same few arrays, in a processor's kernels. It changes in place."""

    @property
    def has_room(self) -> Mask:
        return self.values > 0.0

    @abstractmethod
    def recalling(self, query: Query, of_reference: Sequence[Array]) -> tuple[Self, list[Array]]:
        """The record with the highest score, which may be the reference's."""

    @abstractmethod
    def remembering(self, record: Sequence[Array], score: Score) -> Self:
        """It must have room."""
