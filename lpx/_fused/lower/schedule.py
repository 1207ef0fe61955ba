"""Order a graph's nodes, and fuse elementwise work into as few passes as possible."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import islice
from typing import TypeAlias

from lpx._core.sizes import Length
from lpx._fused.lower.sinking import sink
from lpx._fused.trace.graph import Graph, Node, Region, reachable, read_from_outside
from lpx._fused.trace.operations import ELEMENTWISE, GENERATED, REDUCTIONS, Op


@dataclass(eq=False)
class Pass:
    """One sweep over vectors of one size. At each index, every load precedes every store."""

    size: Length
    reads: list[Node] = field(default_factory=list)
    computed: list[Node] = field(default_factory=list)
    reductions: list[Node] = field(default_factory=list)
    stored: list[Node] = field(default_factory=list)

    @property
    def writes(self) -> list[Node]:
        return self.stored + self.reductions


@dataclass(eq=False)
class Call:
    """An operation with a routine of its own."""

    node: Node

    @property
    def reads(self) -> list[Node]:
        return list(self.node.args)

    @property
    def writes(self) -> list[Node]:
        return [self.node] if self.node.size else []


@dataclass(eq=False)
class Products(Call):
    """Products of one matrix, which is read once for them all."""

    nodes: list[Node]

    @property
    def reads(self) -> list[Node]:
        return [arg for node in self.nodes for arg in node.args]

    @property
    def writes(self) -> list[Node]:
        return self.nodes


@dataclass(eq=False)
class While(Call):
    test: list[Step]
    body: list[Step]


Step: TypeAlias = Pass | Call


@dataclass
class Schedule:
    once: list[Step]
    per_group: list[Step]


def schedule(graph: Graph) -> Schedule:
    sink(graph)
    per_group = _Scheduler(graph.group, graph.outputs).steps_for(graph.outputs)
    shared = read_from_outside(graph.outputs, graph.group)
    return Schedule(_Scheduler(graph.shared, shared).steps_for(shared), per_group)


def _is_cheaper_than_a_store(node: Node) -> bool:
    if node.op == Op.MULTIPLY:
        return node.size != 1 and any(arg.size == 1 for arg in node.args)
    return node.op in (Op.NEGATIVE, Op.ABS, Op.NOT)


def _sweep_size(node: Node) -> Length:
    return node.args[0].size if node.op in REDUCTIONS else node.size


def _can_join(product: Node, other: Node) -> bool:
    """Whether they read the same matrix the same way round."""
    alike = other.args[0] is product.args[0] and other.detail.flipped == product.detail.flipped
    # A sparse table holds offsets in bytes, which differ for a vector that members share.
    shared = {node.args[1].region.depth == 0 for node in (product, other)}
    return other is not product and alike and (len(shared) == 1 or not product.detail.sparse)


class _Scheduler:
    def __init__(self, region: Region, roots: list[Node]) -> None:
        self._region = region
        self._steps: list[Step] = []
        self._available: set[Node] = set()
        self._home: dict[Node, Pass] = {}
        self._blockers: dict[Node, frozenset[Node]] = {}
        wanted = set(roots)
        inside = reachable(roots, region)[0]
        self._products = [node for node in inside if node.op == Op.PRODUCT]
        for node in inside:
            if node.op in ELEMENTWISE or node.op in REDUCTIONS:
                self._blockers[node] = frozenset().union(*(self._wait(node, a) for a in node.args))
                wanted |= self._blockers[node]
            else:
                wanted.update(node.args)
        # The nodes that must end up in memory, in the order they were traced.
        self._goals = [node for node in inside if node in wanted]

    def _wait(self, node: Node, arg: Node) -> frozenset[Node]:
        """What must be in memory before the pass that computes `node` can read `arg`."""
        if arg.op in GENERATED or arg.region is not self._region:
            return frozenset()
        return self._blockers[arg] if self._fuses(arg, _sweep_size(node)) else frozenset([arg])

    def _fuses(self, node: Node, size: Length) -> bool:
        return node.op in ELEMENTWISE and node.size == size and node.region is self._region

    def steps_for(self, roots: list[Node]) -> list[Step]:
        self._steps = []
        for node in reachable(roots, self._region)[0]:
            if node.op not in ELEMENTWISE:
                self._provide(node)
        for node in roots:
            self._provide(node)
        return self._steps

    def _provide(self, node: Node) -> None:
        if node in self._available or node.region is not self._region:
            return
        if node in self._blockers:
            for blocker in sorted(self._blockers[node], key=lambda n: n.serial):
                self._provide(blocker)
            if node not in self._available:
                self._sweep(_sweep_size(node))
            return
        for arg in node.args:
            self._provide(arg)
        if node.op == Op.PRODUCT:
            self._multiply(node)
            return
        self._available.add(node)
        if node.op == Op.LOOP:
            loop = node.detail
            inner = _Scheduler(loop.region, [loop.running, *loop.updated])
            test = inner.steps_for([loop.running])
            self._steps.append(While(node, test, inner.steps_for(loop.updated)))
        elif node.op not in (Op.CARRIED, Op.RESULT):
            self._steps.append(Call(node))

    def _multiply(self, product: Node) -> None:
        """With a second product, if one is ready but for a pass."""
        ready = (other for other in self._products if self._is_ready(other))
        nodes = [product, *islice((other for other in ready if _can_join(product, other)), 1)]
        self._provide(nodes[-1].args[1])
        self._available.update(nodes)
        self._steps.append(Products(product, nodes))

    def _is_ready(self, product: Node) -> bool:
        vector = product.args[1]
        waits = self._blockers.get(vector, {vector} if vector.region is self._region else set())
        return product not in self._available and waits <= self._available

    def _sweep(self, size: Length) -> None:
        """One pass for every goal of this size that is ready."""
        sweep = Pass(size)
        ready = [
            goal
            for goal in self._goals
            if goal in self._blockers
            and goal not in self._available
            and _sweep_size(goal) == size
            and self._blockers[goal] <= self._available
        ]
        visited: set[Node] = set()
        for goal in ready:
            if goal.op in REDUCTIONS:
                self._include(goal.args[0], sweep, visited)
                sweep.reductions.append(goal)
            else:
                self._include(goal, sweep, visited)
                self._store(goal, self._home.get(goal, sweep))
        self._available.update(ready)
        self._steps.append(sweep)

    def _include(self, node: Node, sweep: Pass, visited: set[Node]) -> None:
        if node in visited:
            return
        visited.add(node)
        if node.op not in GENERATED:
            if node in self._available or not self._fuses(node, sweep.size):
                sweep.reads.append(node)
                return
            if node in self._home and not _is_cheaper_than_a_store(node):
                self._store(node, self._home[node])
                sweep.reads.append(node)
                return
        for arg in node.args:
            self._include(arg, sweep, visited)
        sweep.computed.append(node)
        # A scalar constant may be rebuilt in a longer sweep, but must never be stored by one.
        if node.size == sweep.size:
            self._home.setdefault(node, sweep)

    def _store(self, node: Node, sweep: Pass) -> None:
        if node not in sweep.stored:
            sweep.stored.append(node)
