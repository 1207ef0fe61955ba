"""The words and numbers on a line of an MPS file."""

import math
import re
from collections.abc import Container
from decimal import Context, Decimal

from lpx._io.reading import limit

_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)([ed][+-]?\d{1,6})?|inf(inity)?)", re.I | re.A)
# No float needs this many digits. A range that has them is added to its row's limit exactly.
EXACT_RANGE_DIGITS = 21
EXACT = Context(prec=800)


class LineError(Exception):
    """The cause alone. The reader adds the place."""


def _plain(word: str) -> str:
    return word.replace("−", "-").lower().replace("d", "e")


def number(word: str) -> float:
    if not _NUMBER.fullmatch(word.replace("−", "-")):
        advice = " Write decimals with a point, and no thousands separator." if "," in word else ""
        raise LineError(f"{word[:40]!r} is not a number.{advice}")
    return float(_plain(word))


def other_end(rhs: float, range_word: str, sign: float) -> float:
    """rhs + sign · |range|."""
    width = abs(limit(number(range_word)))
    if math.isinf(width):
        return sign * width
    if (
        sum(map(str.isdigit, _plain(range_word).partition("e")[0].lstrip("+-0.")))
        < EXACT_RANGE_DIGITS
    ):
        return rhs + sign * width
    return float(
        EXACT.add(Decimal(repr(rhs)), Decimal(_plain(range_word)).copy_sign(Decimal(sign)))
    )


def without_comment(words: list[str], least: int, names: Container[str]) -> list[str]:
    for place in range(least, len(words)):
        if words[place][0] in "$*" and words[place] not in names:
            return words[:place]
    return words


def fixed_words(line: str) -> list[str]:
    """The non-empty fields of the fixed format, whose names may hold spaces."""
    line = line.expandtabs()
    if (line[3:4] + line[12:14] + line[22:24]).strip():
        raise LineError("the fields are not in the fixed format's columns")
    words, rest = [line[1:3], line[4:12], line[14:22]], line[24:].split()
    if len(rest) > 2 and not (line[37:39] + line[47:49]).strip():
        rest = [line[24:37], line[39:47], *line[49:].split()]
    return [word.strip() for word in words + rest if word.strip()]
