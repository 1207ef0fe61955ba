"""The sizes and index tables that a sparse kernel asks for by name when it is launched.

A name is `kind:flipped`, and for a table of triples also `:` and each column's bytes per index.
"""

from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import USE_HIGHS, TooLargeError
from lpx._fused.language import Record, as_words
from lpx._fused.ldl.factor import factor_length
from lpx._fused.run.analysis import analysis_of, stable_order
from lpx._fused.run.gram_tables import elimination_of
from lpx._fused.trace.pattern import Indices, Pattern
from lpx._fused.trace.storage import PIECES


class _Sums(NamedTuple):
    """Triples (target, left, right), for this many targets."""

    terms: Indices
    targets: int


def look_up(pattern: Pattern, name: str) -> Any:
    if name not in pattern.tables:
        kind, flipped, *widths = (name if ":" in name else f"{name}:0").split(":")
        value = _build(pattern, kind, flipped == "1")
        if isinstance(value, _Sums):
            value = _in_pieces(value, np.array(widths, int))
        elif isinstance(value, Record):
            value = as_words(value)
        elif isinstance(value, np.ndarray):
            value = np.ascontiguousarray(value * np.array(widths or 1, int), np.uint32)
        pattern.tables[name] = value
    return pattern.tables[name]


def _build(pattern: Pattern, kind: str, flipped: bool) -> Any:
    rows, columns = pattern.positions(flipped)
    match kind:
        case "entries":
            return pattern.count
        case "row of" | "column of":
            return rows if kind == "row of" else columns
        case "product":
            return _Sums(
                np.stack([rows, np.arange(pattern.count), columns]).T, pattern.shape[flipped]
            )
        case "structure" | "factor":
            if not (analysis := analysis_of(pattern)).fits:
                reason = "its factor fills in beyond the size limit"
                raise TooLargeError(f"A is too large: {reason}. {USE_HIGHS}")
            L = analysis.structure
            return factor_length(L) if kind == "factor" else L
    elimination = elimination_of(pattern, flipped)
    assert elimination
    below, pivots, ends = elimination.triangle
    slots = np.arange(elimination.height, elimination.filled)
    builders: dict[str, Any] = {
        "filled": lambda: elimination.filled,
        "order": lambda: elimination.order,
        "gram": lambda: _Sums(elimination.gram_terms(), elimination.filled),
        "column edges": lambda: elimination.height + np.r_[0, ends],
        "update edges": lambda: np.r_[0, np.cumsum(elimination.update_counts)],
        "updates": elimination.updates,
        "forward": lambda: _by_level(np.stack([below, slots, pivots], 1), elimination.height),
        "backward": lambda: _by_level(
            np.stack([pivots, slots, below], 1)[::-1], elimination.height
        ),
    }
    return builders[kind]()


def _in_pieces(sums: _Sums, widths: Indices) -> Indices:
    """Where each kind of piece starts, and then the pieces: a target, and its terms' operands.

    Adding a piece up in a register spares most loads and stores, and no loop's length is erratic.
    """
    most, (target, left, right) = PIECES[-1], sums.terms.T
    order = stable_order(target, sums.targets)
    # Both operands of a term move as one word.
    operands = np.empty((len(order), 2), np.uint32)
    operands[:, 0], operands[:, 1] = left * widths[1], right * widths[2]
    pairs = operands.view(np.uint64)[:, 0].take(order)
    counts = np.bincount(target, minlength=sums.targets)
    starts, later = np.cumsum(counts) - counts, np.maximum(counts - 1, 0) // most
    firsts = counts - most * later

    def pieces(owners: Indices, first_terms: Indices, terms: int) -> Any:
        table = np.empty((len(owners), 1 + 2 * terms), np.uint32)
        table[:, 0] = owners * widths[0]
        table[:, 1:] = pairs.take(first_terms[:, None] + np.arange(terms)).view(np.uint32)
        return table.ravel()

    parts = [pieces(own := np.flatnonzero(firsts == k), starts[own], k) for k in PIECES[:-1]]
    owners = np.repeat(np.arange(sums.targets), later)
    rank = np.arange(len(owners)) - (np.cumsum(later) - later)[owners]
    # In this order, neighbours seldom wait for the same target.
    order = stable_order(rank, len(owners))
    parts.append(pieces(owners[order], ((starts + firsts)[owners] + most * rank)[order], most))
    edges = np.cumsum([len(parts) + 1, *map(len, parts)], dtype=np.uint32)
    return np.concatenate([edges, *parts])


def _by_level(terms: Indices, size: int) -> Indices:
    """Reorder a substitution so that each term comes as soon as its operands are ready."""
    ready, levels = [0] * size, []
    for target, _, source in terms.tolist():
        ready[target] = max(ready[target], ready[source]) + 1
        levels.append(ready[target])
    return terms[np.argsort(levels, kind="stable")]
