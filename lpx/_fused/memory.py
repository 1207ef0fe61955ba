"""Give each stored node a place in the workspace, reusing space so that it stays in cache."""

from collections import defaultdict
from collections.abc import Callable

from lpx._fused.graph import Graph, Node
from lpx._fused.schedule import Pass, Schedule, Statement, While

_ALIGNMENT = 64
# Routines that may write their result over their first operand.
_IN_PLACE = {"minus_outer"}


class Memory:
    def __init__(self, graph: Graph, plan: Schedule, bytes_of: Callable[[Node], int]) -> None:
        self.size = 0
        self.offsets: dict[Node, int] = {}
        self._bytes_of = bytes_of
        self._aliases: dict[Node, Node] = {}
        self._free: defaultdict[int, list[int]] = defaultdict(list)
        kept = [node for statement in plan.per_group for node in statement.reads]
        self._allocate(plan.once, [node for node in kept if node.region is graph.shared])
        self._allocate(plan.per_group, [])

    def owner(self, node: Node) -> Node:
        """The node whose place this one shares."""
        if node.op == "result":
            return self.owner(node.detail)
        return self.owner(self._aliases[node]) if node in self._aliases else node

    def _rounded(self, node: Node) -> int:
        return -(-self._bytes_of(node) // _ALIGNMENT) * _ALIGNMENT

    def _last_reads(self, statements: list[Statement], kept: list[Node]) -> dict[Node, int]:
        last = {self.owner(n): at for at, s in enumerate(statements) for n in s.reads}
        return last | {self.owner(node): len(statements) for node in kept}

    def _allocate(self, statements: list[Statement], kept: list[Node]) -> list[Node]:
        """Place what the statements write, and return those nodes that are still needed."""
        last_read = self._last_reads(statements, kept)
        held: list[Node] = []
        for at, statement in enumerate(statements):
            for node in statement.writes:
                if self.owner(node) is node:
                    self._claim(node)
                    held.append(node)
            if isinstance(statement, While):
                self._allocate_loop(statement)
            self._release([node for node in held if last_read.get(node, at) <= at])
            held = [node for node in held if last_read.get(node, at) > at]
        return held

    def _allocate_loop(self, statement: While) -> None:
        loop = statement.node.detail
        statements = statement.test + statement.body
        self._aliases.update(zip(loop.carried, statement.node.args, strict=False))
        last_read = self._last_reads(statements, [])
        written = {node: at for at, s in enumerate(statements) for node in s.writes}
        for old, new in zip(loop.carried, loop.updated, strict=True):
            at = written.get(new, -1)
            # An update that the test computes is safe too: it changes running lanes only.
            if at >= 0 and new not in self._aliases:
                safely = isinstance(statements[at], Pass) or new.op in _IN_PLACE
                if last_read.get(self.owner(old), -1) < at + safely:
                    self._aliases[new] = old
        self._release(self._allocate(statements, [loop.running, *loop.updated]))

    def _claim(self, node: Node) -> None:
        size = self._rounded(node)
        if self._free[size]:
            self.offsets[node] = self._free[size].pop()
        else:
            self.offsets[node] = self.size
            self.size += size

    def _release(self, nodes: list[Node]) -> None:
        for node in nodes:
            self._free[self._rounded(node)].append(self.offsets[node])
