"""Parse an LP file's sections."""

import math
import os
import re
from array import array

import numpy as np

from lpx._core.coo import CooMatrix
from lpx._data.problem import Problem
from lpx._io.lp.tokens import Kind, Section, Token, section_of, tokens
from lpx._io.reading import ErrorAtLine, Parsed, limit, read, relaxed

_INFINITY = ("inf", "infinity")
_PROBLEM_NAME = re.compile(r"\\\*?\s*Problem(?: name)?:\s*(.*?)\s*(\*\\)?\s*", re.I)
_GLPKS_CONSTANT = re.compile(r"\\\* constant term = (\S+) \*\\")


def read_lp(path: str | os.PathLike[str]) -> Problem:
    r"""Read one LP from a file in the CPLEX LP format, which PuLP, Pyomo and linopy write.

    Integer variables are relaxed, with a warning.

    Args:
        path: The file, which may be compressed.

    Returns:
        The problem, with its rows' and columns' names. Columns are in the order of first mention.

    Raises:
        ValueError: With the line and the cause, if the file is broken or not a linear program.

    Example:
        >>> _ = Path("plan.lp").write_text("Maximize\n 3 x + y\nSubject To\n x + y <= 4\nEnd")
        >>> lpx.read_lp("plan.lp").column_names
        ('x', 'y')
    """
    return read(path, "read_lp", lambda lines: _Parser(lines).parsed())


def _sides(relation: str, value: float, is_on_the_left: bool) -> dict[str, float]:
    """The limits that a number sets."""
    if not relation.strip("="):
        return {"lower": value, "upper": value}
    return {"upper" if (relation.strip("=") in "<≤") != is_on_the_left else "lower": value}


class _Parser:
    def __init__(self, lines: list[str]) -> None:
        self._lines, self._columns = lines, dict[str, int]()
        self._tokens = tokens(lines, self._columns)
        self._next = self._last = next(self._tokens)
        self._costs, self._offset = dict[int, float](), 0.0
        self._entries = array("q"), array("q"), array("d")
        self._row_names: list[str | None] = []
        self._limits = {"lower": array("d"), "upper": array("d")}
        self._bounds: dict[str, dict[int, float]] = {"lower": {}, "upper": {}}
        self._integers, self._binaries = set[int](), set[int]()

    def _take(self) -> Token:
        self._last, self._next = self._next, next(self._tokens)
        return self._last

    def _at(self, *kinds: Kind) -> bool:
        return self._next.kind in kinds

    def _expected(self, what: str) -> ErrorAtLine:
        """At a heading, the fault is that the line before is unfinished."""
        line = self._last.line if self._at(Kind.HEADING) else self._next.line
        return ErrorAtLine(line, f"expected {what}, not {self._next.text[:40]!r}")

    def _sign(self) -> float:
        sign = 1.0
        while self._at(Kind.SIGN):
            sign *= 1.0 if self._take().text == "+" else -1.0
        return sign

    def _is_at_number(self) -> bool:
        kind, text, _ = self._next
        is_infinity = kind is Kind.NAME and text.lower() in _INFINITY and text not in self._columns
        return kind is Kind.NUMBER or is_infinity

    def _number(self, what: str) -> float:
        sign = self._sign()
        if not (self._at(Kind.NUMBER) or self._next.text.lower() in _INFINITY):
            raise self._expected(what)
        return sign * float(self._take().text.replace("−", "-"))

    def _relation(self) -> str:
        if not self._at(Kind.RELATION):
            raise self._expected("+, -, <=, >= or =")
        return self._take().text

    def _column(self) -> int:
        if not self._at(Kind.NAME):
            raise self._expected("a variable")
        # It is listed before the next line is looked at, which may begin with the same name.
        column = self._columns.setdefault(self._next.text, len(self._columns))
        self._take()
        return column

    def _expression(self) -> tuple[dict[int, float], float]:
        """Its coefficients and its constant."""
        terms, constant, is_first = dict[int, float](), 0.0, True
        while self._at(Kind.SIGN) or (is_first and self._at(Kind.NUMBER, Kind.NAME)):
            value, is_first = self._sign(), False
            if self._is_at_number():
                value *= self._number("a number")
                if self._at(Kind.TIMES):
                    self._take()
                elif not self._at(Kind.NAME):
                    constant += value
                    continue
            column = self._column()
            terms[column] = terms.get(column, 0.0) + value
            if self._at(Kind.TIMES):
                cause = "a variable is multiplied: lpx reads linear programs only, as in 3 x"
                raise ErrorAtLine(self._next.line, cause)
            if not math.isfinite(terms[column]):
                raise ErrorAtLine(self._last.line, f"{self._last.text}'s coefficient is not finite")
        return terms, constant

    def _label(self) -> str | None:
        return self._take().text if self._at(Kind.LABEL) else None

    def _objective(self) -> None:
        self._label()
        self._costs, self._offset = self._expression()
        if not math.isfinite(self._offset):
            raise ErrorAtLine(self._last.line, "the objective's constant is not finite")
        if not self._at(Kind.HEADING):
            raise self._expected("+, - or a heading such as Subject To")

    def _end_statement(self) -> None:
        """Otherwise `x >= 2 y` would be read as `x >= 2`, and y as the start of the next row."""
        if self._next.line == self._last.line and not self._at(Kind.LABEL):
            raise self._expected("a new line, since the right side is one number")

    def _constraint(self) -> None:
        name, limits = self._label(), {"lower": -math.inf, "upper": math.inf}
        (terms, constant), relation, sides = self._expression(), self._relation(), {}
        if not terms and self._last.line == self._next.line and self._begins_expression():
            sides = _sides(relation, constant, is_on_the_left=True)
            terms, constant = self._expression()
            relation = self._relation() if self._at(Kind.RELATION) else ""
        if relation:
            right = _sides(relation, self._number("a number on the right side"), False)
            if right.keys() & sides.keys():
                raise ErrorAtLine(self._last.line, "a range's two relations must point one way")
            sides |= right
        if not math.isfinite(constant):
            raise ErrorAtLine(self._last.line, "the row's constant is not finite")
        self._end_statement()
        for side, value in (limits | sides).items():
            self._limits[side].append(limit(value) - constant)
        rows, columns, values = self._entries
        rows.extend([len(self._row_names)] * len(terms))
        columns.extend(terms)
        values.extend(terms.values())
        self._row_names.append(name)

    def _begins_expression(self) -> bool:
        """After a relation with no variable before it, which an empty row has too."""
        rest = re.split(
            r"[<>=≤≥]+", self._lines[self._next.line - 1].partition("\\")[0], maxsplit=1
        )
        return not re.fullmatch(r"[\s+\-−]*([\d.]+(e[+\-−]?\d+)?|inf(inity)?)\s*", rest[-1], re.I)

    def _bound(self) -> None:
        sides = {}
        if self._at(Kind.SIGN) or self._is_at_number():
            value = self._number("a number")
            sides = _sides(self._relation(), value, is_on_the_left=True)
        column = self._column()
        if not sides and self._next.text.lower() == "free":
            self._take()
            sides = {"lower": -math.inf, "upper": math.inf}
        elif not sides or self._at(Kind.RELATION):
            if not self._at(Kind.RELATION):
                raise self._expected("<=, >=, = or free in a bound")
            right = _sides(self._relation(), self._number("a number in a bound"), False)
            if right.keys() & sides.keys():
                raise ErrorAtLine(self._last.line, "a bound's two relations must point one way")
            sides |= right
        for side, value in sides.items():
            self._bounds[side][column] = limit(value)

    def _section(self, heading: Token) -> None:
        section = section_of(heading.text)
        while not self._at(Kind.HEADING):
            if section is Section.CONSTRAINTS:
                self._constraint()
            elif section is Section.BOUNDS:
                self._bound()
            elif section is Section.NOT_LINEAR:
                cause = f"section {heading.text} is not linear: lpx reads linear programs only"
                raise ErrorAtLine(heading.line, cause)
            else:
                (self._binaries if section is Section.BINARIES else self._integers).add(
                    self._column()
                )

    def parsed(self) -> Parsed:
        if not self._at(Kind.HEADING):
            raise self._expected("Minimize or Maximize")
        maximize = section_of(self._take().text) is Section.MAXIMIZE
        self._objective()
        while section_of(self._next.text) is not Section.END:
            self._section(self._take())
        return self._problem(maximize), self._warnings()

    def _problem(self, maximize: bool) -> Problem:
        m, n = len(self._row_names), len(self._columns)
        c, lower, upper = np.zeros(n), np.zeros(n), np.full(n, math.inf)
        for vector, given in zip(
            (c, lower, upper), (self._costs, *self._bounds.values()), strict=True
        ):
            vector[list(given)] = list(given.values())
        binaries = list(self._binaries)
        lower[binaries], upper[binaries] = lower[binaries].clip(min=0), upper[binaries].clip(max=1)
        taken, names = set(self._row_names), []
        for number, name in enumerate(self._row_names, 1):
            if name is None:
                name = f"c{number}"
                while name in taken:
                    name += "_"
            names.append(name)
        titles = (_PROBLEM_NAME.fullmatch(line) for line in self._lines[:5])
        return Problem(
            c,
            CooMatrix.summed((m, n), *map(np.asarray, self._entries)),
            np.array(self._limits["lower"]),
            np.array(self._limits["upper"]),
            lower,
            upper,
            self._offset,
            maximize,
            name=next((title[1] for title in titles if title), ""),
            row_names=names,
            column_names=list(self._columns),
        )

    def _warnings(self) -> list[str]:
        (lower, upper), notes = self._bounds.values(), relaxed(self._integers | self._binaries)
        if negative := [j for j, bound in upper.items() if bound < 0 and j not in lower]:
            notes.append(
                f"{len(negative)} column(s), such as {list(self._columns)[negative[0]]!r}, have a "
                "negative upper bound, and their lower bound is still 0"
            )
        constants = filter(None, map(_GLPKS_CONSTANT.match, self._lines))
        return notes + [
            f"GLPK wrote the objective's constant, {found[1]}, only as a comment, so it is left out"
            for found in constants
        ]
