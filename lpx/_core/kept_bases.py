"""The primitives that keep bases between members. Only a processor's kernels have them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

from lpx._core.primitives import Array, Mask, Ops, Wrapped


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
    """Records of the same few arrays. It changes in place."""

    @property
    def has_room(self) -> Mask:
        return self.values > 0.0

    @abstractmethod
    def recalling(self, query: Query, of_reference: Sequence[Array]) -> tuple[Self, list[Array]]:
        """The record with the highest score, which may be the reference's."""

    @abstractmethod
    def remembering(self, record: Sequence[Array], score: Score) -> Self:
        """It must have room."""


class SparseFactor(Wrapped, ABC):
    """K = [A, −I] = [B, N], with factors of B. It has a `BasisFactor`'s methods.

    It changes in place, so one that has given a successor must not be used again.
    """

    @property
    def failed(self) -> Mask:
        """Whether an update has made B singular."""
        return self.values > 0.0

    @abstractmethod
    def ftran(self, of_nonbasics: Array) -> Array: ...

    @abstractmethod
    def btran(self, of_basics: Array) -> Array: ...

    @abstractmethod
    def row(self, i: Array) -> Array: ...

    @abstractmethod
    def column(self, j: Array) -> Array: ...

    @abstractmethod
    def updated(self, xp: Ops, pivot: tuple[Array, Array, Array, Array], wanted: Mask) -> Self: ...

    @abstractmethod
    def with_fill_limit(self, entries: float) -> Self:
        """It fails once its factors hold twice K's entries, and so many more."""

    @abstractmethod
    def is_overfull(self) -> Mask:
        """Whether that is why it failed."""

    @abstractmethod
    def nucleus_side(self) -> Array:
        """How many rows of B were not triangular when it was last factorised."""

    @abstractmethod
    def order(self) -> tuple[Array, Array]:
        """The numbers of B's columns, and of N's."""

    @abstractmethod
    def choosing(self, wanted: Array, least: Array) -> Self:
        """B has the columns with a positive entry, as far as they have pivots of that size."""

    @abstractmethod
    def loading(self, wanted: Array) -> Self:
        """The same for a basis, which is reached by updates if it is near."""

    @abstractmethod
    def with_reference(self, wanted: Array, sides: Array, gradient: Array) -> Self:
        """The same, once for all members, as the first known basis."""

    @abstractmethod
    def remembering(self, sides: Array, score: Score, share: Array) -> Self:
        """B becomes a known basis for the later members of this block, with N's `sides`.

        It took this `share` of the pivots that a member may take.
        """

    @abstractmethod
    def patience(self) -> Array:
        """The share of those that this member gets."""

    @abstractmethod
    def keeping(self, point: Array, cost: Array) -> Self:
        """A point for `incumbent`, in place of the last basis's. None has an infinite cost."""

    @abstractmethod
    def recalling(self, query: Query) -> Self:
        """The known basis with the highest score. Of several, the one that was used last."""

    @abstractmethod
    def trying_another(self, miss: Array) -> Self:
        """The next one with that score. If there is none, the one whose `miss` was least."""

    @abstractmethod
    def has_another(self, miss: Array) -> Mask:
        """Whether that would be another basis."""

    @abstractmethod
    def incumbent(self, lower: Array, upper: Array, unit: Array, margin: Array) -> Array:
        """The number of the cheapest known point within `unit` times these bounds, or zero.

        Only the places where the query was not zero are compared.
        """

    @abstractmethod
    def point(self, number: Array) -> Array:
        """Its first n entries."""

    @abstractmethod
    def sides(self) -> Array:
        """Those that the recalled basis was remembered with."""

    @abstractmethod
    def gradient(self) -> Array:
        """Likewise."""
