"""Sums of products in pieces, as plain loops.

A table begins with where each kind of piece starts. A piece is a target, and then its terms' pairs
of operands. Adding one up in a register spares most loads and stores, and no loop's length is
erratic.
"""

from lpx._fused.language import Ints, Record, fill
from lpx._fused.trace.storage import PIECES

_KINDS, _MOST = len(PIECES), PIECES[-1]
LEAST_RUN = 8


class Sums(Record):
    """Term k adds left[k] · right[k] to target[k]. A table holds each index times its width."""

    terms: int
    targets: int
    target: Ints
    left: Ints
    right: Ints
    target_width: int
    left_width: int
    right_width: int
    # For each target: its terms that are still to come, the next of its later pieces, and where
    # its next term goes.
    remaining: Ints
    rank: Ints
    cursor: Ints
    # Where the next piece of each kind goes, with a kind for each rank of the later ones.
    free: Ints


def table_length(terms: int, targets: int) -> int:
    """At most."""
    return _KINDS + 1 + targets + 2 * terms + terms // _MOST


def kinds_for(terms: int) -> int:
    return _KINDS + 1 + terms // _MOST


def _make_room(sums: Sums, table: Ints) -> None:
    """Later pieces are in the order of their ranks, so that neighbours seldom share a target."""
    fill(sums.remaining, sums.targets, 0)
    fill(sums.free, kinds_for(sums.terms), 0)
    for k in range(sums.terms):
        sums.remaining[sums.target[k]] += 1
    for i in range(sums.targets):
        later = max(sums.remaining[i] - 1, 0) // _MOST
        sums.free[sums.remaining[i] - _MOST * later] += 1
        for rank in range(later):
            sums.free[_KINDS - 1 + rank] += 1
    end = _KINDS + 1
    for kind in range(kinds_for(sums.terms)):
        sums.free[kind], end = end, end + sums.free[kind] * (1 + 2 * min(kind, _MOST))
    for kind in range(_KINDS):
        table[kind] = sums.free[kind]
    table[_KINDS] = end


def _begin_piece(sums: Sums, table: Ints, i: int, kind: int) -> None:
    at = sums.free[kind]
    table[at], sums.cursor[i] = i * sums.target_width, at + 1
    sums.free[kind] = at + 1 + 2 * min(kind, _MOST)


def list_pieces(sums: Sums, table: Ints) -> None:
    _make_room(sums, table)
    for i in range(sums.targets):
        count, sums.rank[i] = sums.remaining[i], 0
        _begin_piece(sums, table, i, count - max(count - 1, 0) // _MOST * _MOST)
    for k in range(sums.terms):
        i = sums.target[k]
        at, left = sums.cursor[i], sums.remaining[i] - 1
        table[at], table[at + 1] = sums.left[k] * sums.left_width, sums.right[k] * sums.right_width
        sums.cursor[i], sums.remaining[i] = at + 2, left
        if left > 0 and left % _MOST == 0:
            _begin_piece(sums, table, i, _KINDS - 1 + sums.rank[i])
            sums.rank[i] += 1


def list_runs(entries: int, row: Ints, column: Ints, runs: Ints, scattered: Ints) -> int:
    """`runs` begins with its end. Each has its row, first entry, first column and length.

    It gives the number of the other entries.
    """
    end, count, length = 1, 0, 0
    for e in range(entries):
        scattered[count], count, length = e, count + 1, length + 1
        later = min(e + 1, entries - 1)
        goes_on = int(row[later] == row[e]) * int(column[later] == column[e] + 1)
        if length * (1 - goes_on) >= LEAST_RUN:
            runs[end], runs[end + 1] = row[e], e + 1 - length
            runs[end + 2], runs[end + 3] = column[e] + 1 - length, length
            end, count = end + 4, count - length
        length *= goes_on
    runs[0] = end
    return count
