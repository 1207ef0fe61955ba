"""Give each stored node a place in the workspace, reusing space so that it stays in cache."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

from lpx._core.sizes import Length
from lpx._fused.lower.schedule import Pass, Schedule, Step, While
from lpx._fused.trace.graph import Graph, Node, Region
from lpx._fused.trace.operations import Op

# Routines that may write their result over their first operand.
_IN_PLACE = {Op.MINUS_OUTER, Op.ONE_MORE_CHANGE}


class Place(NamedTuple):
    """One of the slots that have this many bytes."""

    bytes: Length
    number: int


class Memory:
    def __init__(self, graph: Graph, order: Schedule, bytes_of: Callable[[Node], Length]) -> None:
        self.slots: Counter[Length] = Counter()
        self.places: dict[Node, Place] = {}
        self._bytes_of = bytes_of
        self._aliases: dict[Node, Node] = {}
        self._free: defaultdict[Length, list[Place]] = defaultdict(list)
        kept = [node for step in order.per_group for node in step.reads]
        kept = [node for node in kept if node.region is graph.shared]
        self._spare_copies(order.once, kept)
        self._spare_copies(order.per_group, [])
        self._allocate(order.once, kept)
        self._allocate(order.per_group, [])

    def owner(self, node: Node) -> Node:
        """The node whose place this one shares."""
        if node.op == Op.RESULT:
            return self.owner(node.detail)
        return self.owner(self._aliases[node]) if node in self._aliases else node

    def place(self, node: Node) -> Place:
        return self.places[self.owner(node)]

    def _is_made_in(self, node: Node, region: Region) -> bool:
        """A loop hands on an operand that it leaves alone, which may have come from outside."""
        if node.op == Op.RESULT:
            return self._is_made_in(node.detail, region)
        if node.op == Op.COPY and node in self._aliases and node.region is region:
            return self._is_made_in(self._aliases[node], region)
        return node.region is region

    def _last_reads(self, steps: list[Step], kept: list[Node]) -> dict[Node, int]:
        last = {self.owner(n): at for at, s in enumerate(steps) for n in s.reads}
        return last | {self.owner(node): len(steps) for node in kept}

    def _spare_copies(self, steps: list[Step], kept: list[Node], first_in_step: int = 0) -> None:
        """A loop or a `put` works on its operand itself if that is left unchanged, or is spent."""
        passes = [(at, step) for at, step in enumerate(steps) if isinstance(step, Pass)]
        copiers = {n: (at, s) for at, s in passes for n in s.stored if n.op == Op.COPY}
        overwritten: dict[Node, int] = {}
        for at, step in enumerate(steps):
            if not isinstance(step, Pass) and step.node.op == Op.PUT and at >= first_in_step:
                source, reads = step.node.args[0], (n for s in steps[at + 1 :] for n in s.reads)
                later = set(map(self.owner, (*kept, *reads)))
                if self._is_made_in(source, step.node.region) and self.owner(source) not in later:
                    self._aliases[step.node], overwritten[self.owner(source)] = source, at
            if not isinstance(step, While):
                continue
            loop = step.node.detail
            for copy, old, new in zip(step.node.args, loop.carried, loop.updated, strict=False):
                if copy not in copiers:
                    continue
                (source,), (copied_at, copier) = copy.args, copiers[copy]
                intact = overwritten.get(self.owner(source), -1) < copied_at
                is_stored = source in copier.reads or source in copier.stored
                if not (intact and is_stored and source.size == copy.size):
                    continue
                later = {self.owner(n) for n in (*kept, *(n for s in steps[at:] for n in s.reads))}
                # A test may run when the step does not, so it must leave what is carried alone.
                spent = at >= first_in_step and self._is_made_in(source, copy.region)
                if new is old or (spent and self.owner(source) not in later):
                    self._aliases[copy] = source
                    copier.stored.remove(copy)
                    if new is not old:
                        overwritten[self.owner(source)] = at

    def _allocate(self, steps: list[Step], kept: list[Node]) -> list[Node]:
        """Place what the steps write, and return those nodes that are still needed."""
        last_read = self._last_reads(steps, kept)
        held: list[Node] = []
        for at, step in enumerate(steps):
            for node in step.writes:
                if self.owner(node) is node:
                    self._claim(node)
                    held.append(node)
            if isinstance(step, While):
                self._allocate_loop(step)
            self._release([node for node in held if last_read.get(node, at) <= at])
            held = [node for node in held if last_read.get(node, at) > at]
        return held

    def _allocate_loop(self, step: While) -> None:
        loop = step.node.detail
        steps = step.test + step.body
        self._aliases.update(zip(loop.carried, step.node.args, strict=False))
        kept = [loop.running, *loop.updated]
        self._spare_copies(steps, kept, len(step.test))
        last_read = self._last_reads(steps, [])
        written = {node: at for at, s in enumerate(steps) for node in s.writes}
        for old, update in zip(loop.carried, loop.updated, strict=True):
            new = self.owner(update) if loop.masked and update.op == Op.RESULT else update
            at = written.get(new, -1) if new is not old else -1
            # A masked update is safe even if the test computes it: it changes running lanes only.
            if at >= (0 if loop.masked else len(step.test)) and new not in self._aliases:
                safely = isinstance(steps[at], Pass) or new.op in _IN_PLACE
                if last_read.get(self.owner(old), -1) < at + safely:
                    self._aliases[new] = old
        self._release(self._allocate(steps, kept))

    def _claim(self, node: Node) -> None:
        size = self._bytes_of(node)
        if not self._free[size]:
            self._free[size].append(Place(size, self.slots[size]))
            self.slots[size] += 1
        self.places[node] = self._free[size].pop()

    def _release(self, nodes: list[Node]) -> None:
        for node in nodes:
            self._free[self.places[node].bytes].append(self.places[node])
