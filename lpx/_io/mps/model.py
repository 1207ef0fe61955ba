"""The problem that an MPS file's data lines build up."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._data.problem import Problem
from lpx._io.mps.fields import LineError, number, other_end, without_comment
from lpx._io.reading import limit, relaxed

INF = math.inf
_SENSES = dict.fromkeys(["MIN", "MINIMIZE", "MINIMISE"], False)
_SENSES |= dict.fromkeys(["MAX", "MAXIMIZE", "MAXIMISE"], True)
_BOUNDS_WITH_A_VALUE = {"LO": "l", "LI": "l", "UP": "u", "UI": "u", "FX": "lu"}
_BOUNDS_WITHOUT = {"FR": (-INF, INF), "MI": (-INF, None), "PL": (None, INF), "BV": (0.0, 1.0)}


class Model:
    def __init__(self) -> None:
        self.name, self.maximize = "", False
        self.objective: str | None = None
        self.warnings: list[str] = []
        self.row_kinds: dict[str, str] = {}
        self._columns: dict[str, int] = {}
        self._column: str | None = None
        self._entries: defaultdict[tuple[str, int], float] = defaultdict(float)
        self._rhs: defaultdict[str, float] = defaultdict(float)
        self._ranges: dict[str, str] = {}
        self._lower: dict[str, float] = {}
        self._upper: dict[str, float] = {}
        self._integers: set[str] = set()
        self._only_bounded: list[str] = []
        self._marked = False
        self._set_names: dict[str, str] = {}
        self._owners: dict[tuple[str, Hashable], str] = {}

    def objsense(self, words: list[str]) -> None:
        sense = " ".join(without_comment(words, 1, ()))
        if sense.upper() not in _SENSES:
            raise LineError(f"OBJSENSE must be MIN or MAX, not {sense!r}")
        self.maximize = _SENSES[sense.upper()]

    def objname(self, words: list[str]) -> None:
        self.objective = " ".join(without_comment(words, 1, ()))

    def rows(self, words: list[str]) -> None:
        words = without_comment(words, 2, ())
        if len(words) != 2 or words[0].upper() not in ("N", "L", "G", "E"):
            raise LineError("a row needs a type (N, L, G or E) and a name")
        if words[1] in self.row_kinds:
            raise LineError(f"row {words[1]!r} is declared twice")
        self.row_kinds[words[1]] = words[0].upper()

    def _pairs(self, words: list[str]) -> Iterator[tuple[str, str]]:
        if len(words) not in (2, 4):
            raise LineError("expected a name and then one or two pairs of a row and a value")
        for row, value in zip(words[::2], words[1::2], strict=True):
            if row not in self.row_kinds:
                raise LineError(f"row {row!r} is not declared in ROWS")
            yield row, value

    def columns(self, words: list[str], unnamed: bool) -> None:
        words = without_comment(words, 2, self.row_kinds)
        tags = [word.strip("'\"‘’“”").upper() for word in words[-2:]]
        if tags[0] == "MARKER" and words[-2] not in self.row_kinds:
            if tags[1] not in ("INTORG", "INTEND"):
                raise LineError(f"marker {words[-1]} is not supported: lpx reads linear programs")
            self._marked = tags[1] == "INTORG"
            return
        if len(words) % 2:
            self._column, *words = words
        elif not unnamed or self._column is None:
            raise LineError("expected a column and then one or two pairs of a row and a value")
        column = self._columns.setdefault(self._column, len(self._columns))
        if self._marked:
            self._integers.add(self._column)
        for row, word in self._pairs(words):
            self._entries[row, column] += number(word)
            if not math.isfinite(self._entries[row, column]):
                raise LineError(f"the coefficient {word} is not finite")

    def _of_first_set(self, section: str, words: list[str]) -> Iterator[tuple[str, str]]:
        words = without_comment(words, 2, self.row_kinds)
        if len(words) % 2:
            self._set_names[section], *words = words
        for row, word in self._pairs(words):
            number(word)
            if self._is_first_set(section, row):
                yield row, word

    def _is_first_set(self, section: str, subject: Hashable) -> bool:
        """A file may hold alternative sets of values. A subject takes the first that names it."""
        name = self._set_names.get(section, "")
        if self._owners.setdefault((section, subject), name) == name:
            return True
        warning = f"{section} set {name!r} is ignored where an earlier set has a value"
        if warning not in self.warnings:
            self.warnings.append(warning)
        return False

    def rhs(self, words: list[str]) -> None:
        for row, word in self._of_first_set("RHS", words):
            self._rhs[row] += number(word)

    def ranges(self, words: list[str]) -> None:
        self._ranges.update(self._of_first_set("RANGES", words))

    def bounds(self, words: list[str]) -> None:
        kind, *words = without_comment(words, 2, self._columns)
        kind = kind.upper()
        if kind in _BOUNDS_WITH_A_VALUE and len(words) in (2, 3):
            if len(words) == 2 and words[0] not in self._columns and words[1] in self._columns:
                raise LineError(f"the {kind} bound on {words[1]!r} has no value")
            place, value = len(words) - 2, limit(number(words[-1]))
            lower, upper = (value if side in _BOUNDS_WITH_A_VALUE[kind] else None for side in "lu")
        elif kind in _BOUNDS_WITHOUT and len(words) in (1, 2, 3):
            place = len(words) > 1 and (words[1] in self._columns or words[0] not in self._columns)
            lower, upper = _BOUNDS_WITHOUT[kind]
        elif kind in _BOUNDS_WITH_A_VALUE or kind in _BOUNDS_WITHOUT:
            raise LineError("a bound needs a type, a set name, a column and perhaps a value")
        else:
            raise LineError(f"bound type {kind[:20]!r} is not one of a linear program's")
        column = words[place]
        if place:
            self._set_names["BOUNDS"] = words[0]
        if column not in self._columns:
            self._columns[column] = len(self._columns)
            self._only_bounded.append(column)
        for name, side, bound in (("lower", self._lower, lower), ("upper", self._upper, upper)):
            if bound is not None and self._is_first_set("BOUNDS", (column, name)):
                side[column] = bound
        if kind in ("LI", "UI", "BV"):
            self._integers.add(column)

    def _row_limits(self, row: str) -> tuple[float, float]:
        kind, rhs = self.row_kinds[row], limit(self._rhs[row])
        if row not in self._ranges:
            return (-INF if kind == "L" else rhs), (INF if kind == "G" else rhs)
        upwards = kind == "G" or (kind == "E" and number(self._ranges[row]) >= 0)
        end = other_end(rhs, self._ranges[row], 1.0 if upwards else -1.0)
        return (rhs, end) if upwards else (end, rhs)

    def problem(self) -> Problem:
        free_rows = [row for row, kind in self.row_kinds.items() if kind == "N"]
        if self.objective is not None and self.objective not in free_rows:
            raise LineError(f"OBJNAME names {self.objective!r}, which is not an N row")
        objective = self.objective or next(iter(free_rows), "")
        kept = (row for row, kind in self.row_kinds.items() if kind != "N")
        rows, columns = {row: i for i, row in enumerate(kept)}, self._columns
        c, listed = np.zeros(len(columns)), []
        for (row, column), value in self._entries.items():
            if row in rows:
                listed.append((rows[row], column, value))
            elif row == objective:
                c[column] = value
        A = CooMatrix.summed((len(rows), len(columns)), *np.reshape(listed, (-1, 3)).T)
        unbounded = [k for k, upper in self._upper.items() if upper < 0 and k not in self._lower]
        if unbounded:
            self.warnings.append(
                f"{len(unbounded)} column(s), such as {unbounded[0]!r}, have a negative upper "
                "bound and no lower bound, which is taken to be -inf"
            )
        if self._only_bounded:
            self.warnings.append(
                f"{len(self._only_bounded)} column(s), such as {self._only_bounded[0]!r}, are "
                "named only in BOUNDS, and are added with no cost and no entries"
            )
        self.warnings += relaxed(self._integers)
        lower = dict.fromkeys(unbounded, -INF) | self._lower
        limits = np.array([self._row_limits(row) for row in rows]).reshape(-1, 2).T.copy()
        return Problem(
            c,
            A,
            limits[0],
            limits[1],
            np.array([lower.get(column, 0.0) for column in columns]),
            np.array([self._upper.get(column, INF) for column in columns]),
            0.0 - self._rhs[objective],
            self.maximize,
            name=self.name,
            row_names=list(rows),
            column_names=list(columns),
        )
