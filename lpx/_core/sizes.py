"""Lengths that are known only when a kernel runs, as polynomials in named ones."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, TypeAlias

# An int, or a `Size`. Algorithms add and multiply either, and compare them only for equality.
Length: TypeAlias = Any
_Terms: TypeAlias = Mapping[tuple[str, ...], int]


class Size:
    __slots__ = ("_hash", "terms")

    def __init__(self, terms: _Terms) -> None:
        self.terms = tuple(sorted(terms.items()))
        self._hash = hash(self.terms)

    @classmethod
    def named(cls, name: str) -> Size:
        return cls({(name,): 1})

    def __add__(self, other: Length) -> Length:
        terms = Counter(dict(self.terms))
        terms.update(_terms(other))
        return _simplest(terms)

    def __mul__(self, other: Length) -> Length:
        terms: Counter[tuple[str, ...]] = Counter()
        for names, factor in self.terms:
            for more, multiple in _terms(other).items():
                terms[tuple(sorted(names + more))] += factor * multiple
        return _simplest(terms)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Length) -> Length:
        return self + -1 * other

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Size) and self.terms == other.terms)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return " + ".join("·".join([str(factor), *names]) for names, factor in self.terms)


def _terms(length: Length) -> _Terms:
    if not isinstance(length, Size | int):
        raise TypeError("a size joins the arithmetic of floats only through `Ops.number`")
    return dict(length.terms) if isinstance(length, Size) else {(): length}


def _simplest(terms: _Terms) -> Length:
    terms = {names: factor for names, factor in terms.items() if factor}
    return Size(terms) if any(terms) else terms.get((), 0)


def evaluate(length: Length, values: Mapping[str, int]) -> int:
    if not isinstance(length, Size):
        return int(length)
    return sum(factor * math.prod(map(values.__getitem__, names)) for names, factor in length.terms)


def shortened(shape: tuple[Length, Length]) -> Length:
    """A quarter of the way from a matrix's shorter side to its longer."""
    if any(isinstance(side, Size) for side in shape):
        return Size.named("shortened")
    short, long = sorted(shape)
    return short + math.ceil((long - short) / 4)


ROWS, COLUMNS, PATCHES = map(Size.named, ("rows", "columns", "patches"))
