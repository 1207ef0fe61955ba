"""The traced program: one member's vectors, as a graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import count
from typing import Any

from lpx._core.sizes import Length
from lpx._fused.trace.operations import ELEMENTWISE, GENERATED, REDUCTIONS, Op


@dataclass(eq=False)
class Region:
    """Code that runs equally often: once a call, once a group of members, or in a loop."""

    depth: int
    # Whether it is a loop that runs at most once.
    is_branch: bool = False


@dataclass(eq=False, repr=False)
class Node:
    """A vector of floats or of flags. Operands of size one broadcast."""

    op: Op
    args: tuple[Node, ...]
    size: Length
    is_mask: bool
    region: Region
    detail: Any
    serial: int


@dataclass(eq=False)
class Loop:
    """Replaces `carried` with `updated` for as long as any lane of `running` is set."""

    region: Region
    carried: list[Node]
    running: Node
    updated: list[Node]
    # Whether `updated` equals `carried` in the lanes that are not running.
    masked: bool
    # The mask of the enclosing loops, if there is one.
    within: Node | None


@dataclass
class Graph:
    shared: Region = field(default_factory=lambda: Region(0))
    group: Region = field(default_factory=lambda: Region(1))
    outputs: list[Node] = field(default_factory=list)
    # Whether members learn from a sample of the batch, which each thread solves first.
    has_pilot: bool = False
    _known: dict[Hashable, Node] = field(default_factory=dict)
    _branches: list[Region] = field(default_factory=list)
    _serials: count[int] = field(default_factory=count)

    def node(
        self, op: Op, args: Iterable[Node], size: Length, is_mask: bool = False, detail: Any = None
    ) -> Node:
        """A pure operation: built once, and placed as far out of loops as its operands allow."""
        args = tuple(args)
        # repr tells -0.0 from 0.0, and lets NaN equal itself.
        key = (op, args, size, repr(detail) if op == Op.CONSTANT else detail)
        if key not in self._known:
            self._known[key] = self.place(op, args, size, is_mask, self.home(args), detail)
        return self._known[key]

    def home(self, operands: Iterable[Node], outermost: Region | None = None) -> Region:
        regions = [outermost or self.shared, *(node.region for node in operands)]
        region = max(regions, key=lambda own: own.depth)
        for branch in self._branches:
            if region.depth == branch.depth - 1:
                region = branch
        return region

    @contextmanager
    def branch(self, region: Region) -> Iterator[None]:
        """Lifting work just out of a branch would only make it certain."""
        region.is_branch = True
        self._branches.append(region)
        # What it recomputes for itself need not be stored for it on every pass.
        cheap = {
            key: node
            for key, node in self._known.items()
            if node.region.depth == region.depth - 1 and node.op in ELEMENTWISE - GENERATED
        }
        self._known = {key: node for key, node in self._known.items() if key not in cheap}
        try:
            yield
        finally:
            self._branches.pop()
            kept = {k: v for k, v in self._known.items() if v.region.depth < region.depth}
            self._known = kept | cheap

    def place(
        self,
        op: Op,
        args: Iterable[Node],
        size: Length,
        is_mask: bool,
        region: Region,
        detail: Any = None,
    ) -> Node:
        return Node(op, tuple(args), size, is_mask, region, detail, next(self._serials))


def reachable(roots: Iterable[Node], region: Region) -> tuple[list[Node], list[Node]]:
    """The nodes that the roots need inside the region, and those they read from outside it."""
    seen: set[Node] = set()
    stack = list(roots)
    while stack:
        node = stack.pop()
        if node not in seen:
            seen.add(node)
            if node.region is region:
                stack.extend(node.args)
    ordered = sorted(seen, key=lambda node: node.serial)
    inside = [node for node in ordered if node.region is region]
    return inside, [node for node in ordered if node.region is not region]


def read_from_outside(roots: list[Node], region: Region) -> list[Node]:
    """The nodes that must be in memory before the region can run."""
    inside, outside = reachable(roots, region)
    routines = [node for node in inside if node.op not in ELEMENTWISE | REDUCTIONS]
    in_memory = {*roots, *(arg for node in routines for arg in node.args)}
    return [node for node in outside if node.op not in GENERATED or node in in_memory]
