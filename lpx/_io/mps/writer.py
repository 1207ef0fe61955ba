"""Write a problem as an MPS file that reads back exactly."""

import math
import os
import warnings
from collections.abc import Iterator
from decimal import Decimal
from itertools import count
from pathlib import Path

import numpy as np

from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem, coo_of, matrix_shape, require_problem
from lpx._io.mps.fields import EXACT, EXACT_RANGE_DIGITS
from lpx._io.reading import limit
from lpx._io.text import write_text

_NAME_WIDTH, _NUMBER_WIDTH = 8, 12
_HEADINGS_WITH_WORDS = {"NAME", "OBJSENSE", "QSECTION", "QCMATRIX", "CSECTION"}
# A type, two names and a value.
_Record = tuple[str, str, str, float | str]


def write_mps(problem: Problem, path: str | os.PathLike[str], *, fixed: bool = False) -> None:
    """Write one LP, with gzip if the path ends in `.gz`. `read_mps` gives back the same numbers.

    Args:
        problem: A single LP. Index a batch to get one.
        path: Replaced only once the new file is complete.
        fixed: Keep to the fixed format: names of 8 characters and numbers of 12. Longer
            numbers are rounded, with a warning.

    Example:
        >>> lpx.write_mps(lpx.Problem([2, 3], [[8, 20]], row_lower=50), "diet.mps.gz")
    """
    require_problem(problem)
    if problem.batch_shape:
        raise ValueError(
            f"an MPS file holds one LP, but this is a batch of shape {problem.batch_shape}: "
            "write problem[i]"
        )
    m, n = matrix_shape(problem)
    rows = problem.row_names or tuple(f"R{i + 1}" for i in range(m))
    columns = problem.column_names or tuple(f"C{j + 1}" for j in range(n))
    _check_names(problem.name, rows, columns, fixed)
    lines, rounded = [f"NAME          {problem.name}".rstrip()], 0
    has_long_number = False
    for record in _records(problem, rows, columns):
        if isinstance(record, str):
            lines.append(record)
            continue
        kind, first, second, value = record
        word = value if isinstance(value, str) else _spelled(value)
        if fixed and len(word) > _NUMBER_WIDTH:
            shorter = (_spelled(float(f"{float(word):.{digits}g}")) for digits in range(12, 0, -1))
            word, rounded = next(w for w in shorter if len(w) <= _NUMBER_WIDTH), rounded + 1
        has_long_number |= len(word) > _NUMBER_WIDTH
        lines.append(f" {kind:2} {first:8}  {second:8}  {word}".rstrip())
    write_text(Path(path), "\n".join(lines) + "\n")
    if rounded:
        warnings.warn(
            f"{path}: {rounded} number(s) were rounded to fit the fixed format", stacklevel=2
        )
    if hazard := _hazard(rows, columns, problem.maximize, has_long_number):
        warnings.warn(
            f"{path}: lpx reads this file, but others may misread it: {hazard}", stacklevel=2
        )


def _hazard(
    rows: tuple[str, ...], columns: tuple[str, ...], maximize: bool, has_long_number: bool
) -> str | None:
    """What no spelling can hide from readers such as HiGHS's."""
    keywords = [name for name in columns if name.upper() in _HEADINGS_WITH_WORDS]
    keywords += [name for name in rows if name == "'MARKER'"]
    if keywords:
        return f"the name {keywords[0]!r} is also a keyword. Rename it."
    spaced = next((name for name in rows + columns if " " in name), None)
    if spaced and (maximize or has_long_number):
        lacks = "no OBJSENSE" if maximize else f"no number of over {_NUMBER_WIDTH} characters"
        return f"the space in {spaced!r} needs the fixed format, which has {lacks}. Rename it."
    return None


def _spelled(value: float) -> str:
    word = repr(math.copysign(1e30, value) if math.isinf(value) else value).removesuffix(".0")
    return (
        word.replace("0.", ".", 1)
        if len(word) > _NUMBER_WIDTH and word.lstrip("-").startswith("0.")
        else word
    )


def _check_names(title: str, rows: tuple[str, ...], columns: tuple[str, ...], fixed: bool) -> None:
    if not title.isprintable():
        raise ValueError(f"the problem's name {title!r} holds a control character")
    spaced = next((name for name in rows + columns if " " in name), None)
    for kind, names in (("row", rows), ("column", columns)):
        if len(set(names)) < len(names):
            raise ValueError(f"MPS needs distinct {kind} names, but some are repeated")
        for name in names:
            if not name or not name.isprintable() or name != name.strip() or name == "*":
                raise ValueError(f"MPS cannot hold the {kind} name {name!r}: rename it")
            if len(name) > _NAME_WIDTH and (fixed or spaced):
                reason = "" if fixed else f", which the space in {spaced!r} requires"
                raise ValueError(
                    f"the {kind} name {name!r} is too long for the fixed format{reason}. "
                    "Use at most 8 characters, or the free format with no spaces."
                )


def _row(name: str, lower: float, upper: float) -> tuple[str, float, float | str | None]:
    """The type, right-hand side and range that give these limits exactly."""
    if lower > upper:
        raise ValueError(f"MPS cannot hold row {name!r}, whose lower limit is above its upper")
    if lower == upper:
        return "E", lower, None
    if lower == -math.inf or upper == math.inf:
        return ("L", upper, None) if lower == -math.inf else ("G", lower, None)
    width = upper - lower
    if math.isinf(limit(width)):
        raise ValueError(f"MPS cannot hold row {name!r}, whose limits are 1e20 or more apart")
    for candidate in (float(f"{width:.12g}"), width):
        if lower + candidate == upper or upper - candidate == lower:
            return (
                ("G", lower, candidate) if lower + candidate == upper else ("L", upper, candidate)
            )
    exact = EXACT.subtract(Decimal(repr(upper)), Decimal(repr(lower)))
    return "G", lower, f"{exact:.{max(EXACT_RANGE_DIGITS, len(exact.as_tuple().digits))}e}"


def _bounds(group: str, name: str, lower: float, upper: float) -> Iterator[_Record]:
    if lower == upper:
        yield "FX", group, name, lower
    elif (lower, upper) == (-math.inf, math.inf):
        yield "FR", group, name, ""
    else:
        if lower == -math.inf:
            yield "MI", group, name, ""
        elif lower or upper < 0:
            yield "LO", group, name, lower
        if upper < math.inf:
            yield "UP", group, name, upper


def _records(
    problem: Problem, rows: tuple[str, ...], columns: tuple[str, ...]
) -> Iterator[str | _Record]:
    c, offset = (to_numpy(values).astype(float) for values in (problem.c, problem.offset))
    A = coo_of(problem).astype(float)
    limits = {}
    for name in ("row_lower", "row_upper", "lower", "upper"):
        values = np.broadcast_to(
            to_numpy(getattr(problem, name)), len(rows if "row" in name else columns)
        )
        if np.isnan(values).any():
            raise ValueError(f"{name} holds NaN, which MPS cannot")
        limits[name] = [limit(float(value)) for value in values]
    for name, values in (("c", c), ("A", A.values), ("offset", offset)):
        if not np.isfinite(values).all():
            raise ValueError(f"{name} holds NaN or infinity, which MPS cannot")
    forms = dict(zip(rows, map(_row, rows, limits["row_lower"], limits["row_upper"]), strict=True))
    # Free-format readers tell a set's name from a row's or a column's by looking it up.
    taken = {*rows, *columns}
    objective, rhs_set, range_set, bound_set = (
        next(name for k in count() if (name := f"{stem[: 8 - len(str(k))]}{k or ''}") not in taken)
        for stem in ("COST", "RHS", "RANGE", "BOUND")
    )

    yield from ["OBJSENSE", "    MAX"] if problem.maximize else []
    yield "ROWS"
    yield "N", objective, "", ""
    yield from ((kind, row, "", "") for row, (kind, _, _) in forms.items())
    yield "COLUMNS"
    by_column: list[list[tuple[str, float]]] = [[] for _ in columns]
    for i, j, value in zip(A.rows.tolist(), A.columns.tolist(), A.values.tolist(), strict=True):
        by_column[j] += [(rows[i], value)] if value else []
    for column, cost, entries in zip(columns, c.tolist(), by_column, strict=True):
        if cost or not entries:
            yield "", column, objective, cost
        yield from (("", column, *entry) for entry in entries)
    yield "RHS"
    yield from [("", rhs_set, objective, -float(offset))] if offset else []
    yield from (("", rhs_set, row, rhs) for row, (_, rhs, _) in forms.items() if rhs)
    ranges = [("", range_set, row, width) for row, (_, _, width) in forms.items() if width]
    sides = zip(columns, limits["lower"], limits["upper"], strict=True)
    bounds = [record for column in sides for record in _bounds(bound_set, *column)]
    for section, records in (("RANGES", ranges), ("BOUNDS", bounds)):
        if records:
            yield section
            yield from records
    yield "ENDATA"
