"""Split an MPS file into sections, in whichever of the two formats it fits."""

import os
import re
from collections.abc import Container

from lpx._data.problem import Problem
from lpx._io.mps.fields import LineError, fixed_words, without_comment
from lpx._io.mps.model import Model
from lpx._io.reading import ErrorAtLine, Parsed, read

_WITH_A_VALUE = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME"}
_SECTIONS = _WITH_A_VALUE | {"ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "ENDATA"}
_QUADRATIC = {"QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"}
_NOT_LINEAR = _QUADRATIC | {"CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ"}
# PuLP gives the sense in a comment only.
_PULP_SENSE = re.compile(r"\*\s*SENSE\s*:\s*(M(?:AX|IN)(?:IMI[SZ]E)?)\s*", re.I)


def read_mps(path: str | os.PathLike[str]) -> Problem:
    """Read one LP from an MPS file, in fixed or free format.

    Integer columns are relaxed, with a warning.

    Args:
        path: The file, which may be compressed.

    Returns:
        The problem, with its rows' and columns' names.

    Raises:
        ValueError: With the line and the cause, if the file is broken or not a linear program.

    Example:
        >>> lpx.write_mps(lpx.Problem([2, 3], [[8, 20]], row_lower=50), "diet.mps")
        >>> lpx.read_mps("diet.mps")
        Problem(minimise, 1 rows, 2 columns, numpy float64)
    """
    return read(path, "read_mps", _in_either_format)


def _in_either_format(lines: list[str]) -> Parsed:
    failures = []
    for fixed in (False, True):
        try:
            return _parse(lines, fixed)
        except ErrorAtLine as failure:
            failures.append(failure)
    # The format that got further is likely to be the file's.
    raise max(failures, key=lambda failure: failure.line)


def _refuse_nonlinear(line: str, words: list[str]) -> None:
    keyword = words[0].upper()
    most_words = 1 if line[0].isspace() else 4 if keyword == "CSECTION" else 2
    if keyword in _NOT_LINEAR and len(words) <= most_words:
        kind = "is quadratic" if keyword in _QUADRATIC else "is not linear"
        raise LineError(f"section {keyword} {kind}: lpx reads linear programs only")


def _heading(line: str, words: list[str], section: str, rows: Container[str]) -> str | None:
    """Names may be keywords, and free files may leave data lines unindented."""
    keyword, count = words[0].upper(), len(without_comment(words, 1, rows))
    indented = line[0].isspace()
    _refuse_nonlinear(line, words)
    if keyword in _SECTIONS:
        before_data = section in _WITH_A_VALUE or not section
        if count <= (1 if indented else 2) or (keyword in _WITH_A_VALUE and before_data):
            return keyword
    if count == 1 and not indented and section not in _WITH_A_VALUE - {"NAME"}:
        raise LineError(f"unknown section {words[0][:40]!r}")
    return None


def _parse(lines: list[str], fixed: bool) -> Parsed:
    model, section, seen = Model(), "", set()
    for number, line in enumerate(lines, 1):
        words = line.split()
        if sense := "ROWS" not in seen and "OBJSENSE" not in seen and _PULP_SENSE.fullmatch(line):
            model.objsense([sense[1]])
        if not words or line[0] == "*" or words[0] == "*":
            continue
        try:
            if section == "ENDATA":
                # Some writers put a quadratic section after the end. Other text is ignored.
                _refuse_nonlinear(line, words)
            elif heading := _heading(line, words, section, model.row_kinds):
                section, value = heading, without_comment(words, 1, ())[1:]
                seen.add(section)
                if section == "NAME":
                    model.name = line.strip()[4:].strip()
                elif section in _WITH_A_VALUE and value:
                    _add(model, section, value, line)
            else:
                _add(
                    model,
                    section,
                    fixed_words(line) if fixed and section not in _WITH_A_VALUE else words,
                    line,
                )
        except LineError as error:
            ends = number == len(lines) and "ENDATA" not in seen and section
            raise ErrorAtLine(
                number, f"{error} (the file ends here, so it may be truncated)" if ends else error
            ) from None
    try:
        if "ENDATA" not in seen:
            raise LineError(
                "the file ends with no ENDATA, so it may be truncated"
                if seen
                else "the file is empty"
            )
        if "ROWS" not in seen:
            raise LineError("the file has no ROWS section")
        return model.problem(), model.warnings
    except LineError as error:
        raise ErrorAtLine(len(lines), error) from None


def _add(model: Model, section: str, words: list[str], line: str) -> None:
    if section in ("", "NAME"):
        raise LineError(f"expected an MPS section such as NAME or ROWS, not {line.strip()[:40]!r}")
    if section == "COLUMNS":
        model.columns(words, unnamed=line.expandtabs()[:8].isspace())
    else:
        getattr(model, "objsense" if section == "OBJSENS" else section.lower())(words)
