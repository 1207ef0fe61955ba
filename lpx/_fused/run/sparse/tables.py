"""The sizes and index tables that a sparse kernel asks for by name when it is launched.

A name is `kind:flipped`, and for a table of triples also `:` and each column's bytes per index.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lpx._core.coo import USE_HIGHS, TooLargeError
from lpx._fused.language import Record, as_words
from lpx._fused.ldl.factor import factor_length
from lpx._fused.run.sparse import pieces, routines
from lpx._fused.run.sparse.analysis import analysis_of
from lpx._fused.run.sparse.gram_tables import elimination_of
from lpx._fused.run.sparse.routines import blank
from lpx._fused.trace.pattern import Indices, Pattern


class _Sums(NamedTuple):
    """Each term's target, left operand and right one, for this many targets."""

    terms: Sequence[Any]
    targets: int


def look_up(pattern: Pattern, name: str) -> Any:
    if name not in pattern.tables:
        kind, flipped, *widths = (name if ":" in name else f"{name}:0").split(":")
        value = _build(pattern, kind, flipped == "1")
        if isinstance(value, _Sums):
            value = _in_pieces(value, [*map(int, widths)])
        elif isinstance(value, Record):
            value = as_words(value)
        elif isinstance(value, np.ndarray) and (widths or value.itemsize != 4):
            value = np.ascontiguousarray(value * np.array(widths or 1, int), np.uint32)
        pattern.tables[name] = value
    return pattern.tables[name]


def _build(pattern: Pattern, kind: str, flipped: bool) -> Any:
    rows, columns = pattern.narrow_positions[:: -1 if flipped else 1]
    match kind:
        case "entries":
            return pattern.count
        case "row of" | "column of":
            return rows if kind == "row of" else columns
        case "runs":
            return _runs_of(pattern)[0]
        case "product" | "scattered":
            entries: Any = np.arange(pattern.count, dtype=np.int32)
            if kind == "scattered" and len(left := _runs_of(pattern)[1]) < pattern.count:
                rows, entries, columns = rows.take(left), left, columns.take(left)
            return _Sums((rows, entries, columns), pattern.shape[flipped])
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


def _runs_of(pattern: Pattern) -> tuple[Indices, Indices]:
    """Their table, and the entries that are in none."""
    if "runs and others" not in pattern.tables:
        runs, left = blank(1 + 4 * (pattern.count // pieces.LEAST_RUN)), blank(pattern.count)
        count = routines.call(
            pieces.list_runs, pattern.count, *pattern.narrow_positions, runs, left
        )
        pattern.tables["runs and others"] = runs[: runs[0]], left[:count]
    return pattern.tables["runs and others"]


def _in_pieces(sums: _Sums, widths: list[int]) -> Indices:
    names, terms, targets = ("target", "left", "right"), len(sums.terms[0]), sums.targets
    fields = {k: np.ascontiguousarray(v, np.int32) for k, v in zip(names, sums.terms, strict=True)}
    fields |= {name: blank(targets) for name in ("remaining", "rank", "cursor")}
    sizes = {f"{name}_width": width for name, width in zip(names, widths, strict=True)}
    free, table = blank(pieces.kinds_for(terms)), blank(pieces.table_length(terms, targets))
    own = pieces.Sums(terms=terms, targets=targets, free=free, **fields, **sizes)
    routines.call(pieces.list_pieces, own, table)
    return table


def _by_level(terms: Indices, size: int) -> Indices:
    """Reorder a substitution so that each term comes as soon as its operands are ready."""
    ready, levels = [0] * size, []
    for target, _, source in terms.tolist():
        ready[target] = max(ready[target], ready[source]) + 1
        levels.append(ready[target])
    return terms[np.argsort(levels, kind="stable")]
