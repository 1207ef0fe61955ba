"""What the readers of both formats share: the text, errors with their line, and warnings."""

import math
import os
import re
import warnings
from collections.abc import Callable, Sized
from pathlib import Path

from lpx._data.problem import Problem
from lpx._io.text import DamagedFileError, read_lines
from lpx._lp.model import INFINITE_BOUND

# A problem, and what its reader should be warned of.
Parsed = tuple[Problem, list[str]]
# How each format's first line that is no comment begins.
_BEGINNINGS = {
    "read_lp": re.compile(r"\s*(max|min)(imi[sz]e|imum)?\b", re.I),
    "read_mps": re.compile(r"\s*(name|rows|objsense)\b", re.I),
}
_FORMATS = {"read_lp": "the CPLEX LP format", "read_mps": "the MPS format"}


class ErrorAtLine(Exception):
    def __init__(self, line: int, cause: object) -> None:
        self.line, self.cause = line, cause


def limit(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= INFINITE_BOUND else value


def relaxed(integers: Sized) -> list[str]:
    return [f"{len(integers)} integer column(s) are relaxed to continuous"] * bool(integers)


def _check_format(lines: list[str], reader: str) -> None:
    for number, line in enumerate(lines, 1):
        if line.lstrip()[:1] not in ("", "*", "\\"):
            for other in _BEGINNINGS.keys() - {reader}:
                if _BEGINNINGS[other].match(line):
                    formats = f"{_FORMATS[other]}, not {_FORMATS[reader]}"
                    raise ErrorAtLine(number, f"this file is in {formats}: use lpx.{other}")
            return


def read(
    path: str | os.PathLike[str], reader: str, parse: Callable[[list[str]], Parsed]
) -> Problem:
    try:
        _check_format(lines := read_lines(Path(path)), reader)
        problem, notes = parse(lines)
    except DamagedFileError as error:
        raise ValueError(f"{path}, line {error.line}: {error}") from None
    except ErrorAtLine as error:
        raise ValueError(f"{path}, line {error.line}: {error.cause}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    for note in notes:
        warnings.warn(f"{path}: {note}", stacklevel=3)
    return problem
