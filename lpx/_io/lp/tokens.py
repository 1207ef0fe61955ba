"""An LP file's lines as tokens, with its headings found and its comments left out."""

import re
from collections.abc import Container, Iterator
from enum import Enum, auto
from typing import NamedTuple

from lpx._io.reading import ErrorAtLine


class Section(Enum):
    MINIMIZE = r"min(imi[sz]e|imum)?"
    MAXIMIZE = r"max(imi[sz]e|imum)?"
    CONSTRAINTS = r"subject\s+to|such\s+that|s\.t\.?|st\.?|lazy\s+constraints|user\s+cuts"
    NOT_LINEAR = r"general\s+constraints|genconstrs?|pwl(obj)?|semi-continuous|semis?|sos[12]?"
    BOUNDS = r"bounds?"
    INTEGERS = r"gen(erals?)?|int(egers?)?"
    BINARIES = r"bin(ary|aries)?"
    END = r"end"


class Kind(Enum):
    NUMBER = auto()
    SIGN = auto()
    RELATION = auto()
    LABEL = auto()
    NAME = auto()
    TIMES = auto()
    HEADING = auto()


class Token(NamedTuple):
    kind: Kind
    text: str
    line: int


_HEADING = re.compile(
    rf"\s*(?:{'|'.join(f'(?P<{own.name}>{own.value})' for own in Section)})(?=[\s:]|$)\s*", re.I
)
_IN_A_NAME = r"[^\s+\-−*^<>=≤≥:]"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<LABEL>{_IN_A_NAME}+)\s*:
    |(?P<NUMBER>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+\-−]?[0-9]+)?)
    |(?P<RELATION><=|=<|>=|=>|==|[<>=≤≥])
    |(?P<SIGN>[+−]|-(?!>))
    |(?P<NAME>(?![\[\],]){_IN_A_NAME}+)
    |(?P<TIMES>\*)
    |(?P<other>->|\S))""",
    re.X,
)
_KINDS = dict(Kind.__members__)
_CAUSES = {
    "->": "this is an indicator constraint: lpx reads linear programs only",
    ",": "a number cannot hold a comma. Write decimals with a point, and no thousands separator",
} | dict.fromkeys("[]^", "this term is quadratic: lpx reads linear programs only")
_OBJECTIVES = Section.MINIMIZE, Section.MAXIMIZE


def section_of(heading: str) -> Section:
    found = _HEADING.match(heading)
    assert found and found.lastgroup
    return Section[found.lastgroup]


def _without_comments(lines: list[str]) -> Iterator[str]:
    r"""A backslash begins one. After `\*`, the next backslash ends it if that is `*\`."""
    resumes, start = 0, 0
    for number, line in enumerate(lines):
        if number < resumes:
            yield ""
            continue
        line, start = line[start:], 0
        text, _, comment = re.sub(r"\\\*[^\\]*\*\\", " ", line).partition("\\")
        if comment.startswith("*"):
            later = next((k for k in range(number + 1, len(lines)) if "\\" in lines[k]), number)
            end = lines[later].index("\\")
            if later > number and lines[later][:end].endswith("*"):
                resumes, start = later, end + 1
        yield text


def _heading(line: str, section: Section | None, columns: Container[str]) -> re.Match[str] | None:
    """Names may be keywords too, and a section may begin on its heading's line."""
    if not (found := _HEADING.match(line)):
        return None
    rest, named = line[found.end() :], section_of(line)
    if section is None or named in _OBJECTIVES:
        return found if section is None and named in _OBJECTIVES else None
    if rest.rstrip() in ("", ":"):
        is_label = rest and (section in _OBJECTIVES) != (named is Section.CONSTRAINTS)
        is_listed = line[0].isspace() and line.strip() in columns
        return None if is_listed or (is_label and section is Section.CONSTRAINTS) else found
    if named is Section.CONSTRAINTS:
        is_term = line[0].isspace() and rest[0] in "+-−"
        return found if section in _OBJECTIVES and not is_term else None
    is_variable = found[0].strip() in columns or re.match(r"[+\-−*<>=≤≥:]|free\b", rest, re.I)
    return None if is_variable else found


def tokens(lines: list[str], columns: Container[str]) -> Iterator[Token]:
    """Up to the heading End. `columns` are the names that have been read so far."""
    section = None
    for number, line in enumerate(_without_comments(lines), 1):
        if heading := _heading(line, section, columns):
            section, line = section_of(line), line[heading.end() :]
            if section in _OBJECTIVES and line.startswith(":") and line.rstrip().endswith(";"):
                raise ErrorAtLine(number, "this is lp_solve's format, not the CPLEX LP format")
            yield Token(Kind.HEADING, heading[0].strip(), number)
            line = line.removeprefix(":")
        for found in _TOKEN.finditer(line):
            kind = found.lastgroup or ""
            if kind not in _KINDS:
                raise ErrorAtLine(number, _CAUSES.get(found[kind], f"unexpected {found[kind]!r}"))
            yield Token(_KINDS[kind], found[kind], number)
    cause = "ends with no End, so it may be truncated" if section else "is empty"
    raise ErrorAtLine(len(lines), f"the file {cause}")
