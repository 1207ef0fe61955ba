"""The sizes and index tables that a sparse kernel asks for by name when it is launched.

A name is `kind:flipped`, and for a table of triples also `:` and each column's bytes per index.
"""

from typing import Any

import numpy as np

from lpx._core.entries import USE_HIGHS, TooLargeError
from lpx._fused.trace.pattern import Indices, Pattern


def look_up(pattern: Pattern, name: str) -> Any:
    if name not in pattern.tables:
        kind, flipped, *widths = (name if ":" in name else f"{name}:0").split(":")
        value = _build(pattern, kind, flipped == "1")
        if isinstance(value, np.ndarray):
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
            return _interleaved(np.stack([rows, np.arange(pattern.count), columns], axis=1))
    if (elimination := pattern.elimination(flipped)) is None:
        raise TooLargeError(
            f"A is too large: its factor fills in beyond the size limit. {USE_HIGHS}"
        )
    below, pivots, ends = elimination.triangle
    slots = np.arange(elimination.height, elimination.filled)
    builders: dict[str, Any] = {
        "filled": lambda: elimination.filled,
        "order": lambda: elimination.order,
        "gram": lambda: _interleaved(elimination.gram_terms()),
        "gram terms": lambda: elimination.gram_count,
        "column edges": lambda: elimination.height + np.r_[0, ends],
        "update edges": lambda: np.r_[0, np.cumsum(elimination.update_counts)],
        "updates": elimination.updates,
        "forward": lambda: _by_level(np.stack([below, slots, pivots], 1), elimination.height),
        "backward": lambda: _by_level(
            np.stack([pivots, slots, below], 1)[::-1], elimination.height
        ),
    }
    return builders[kind]()


def _interleaved(terms: Indices) -> Indices:
    """Reorder sums so that neighbouring terms seldom wait for the same target."""
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    rank = np.arange(len(terms)) - np.searchsorted(terms[:, 0], terms[:, 0])
    return terms[np.argsort(rank, kind="stable")]


def _by_level(terms: Indices, size: int) -> Indices:
    """Reorder a substitution so that each term comes as soon as its operands are ready."""
    ready, levels = [0] * size, []
    for target, _, source in terms.tolist():
        ready[target] = max(ready[target], ready[source]) + 1
        levels.append(ready[target])
    return terms[np.argsort(levels, kind="stable")]
