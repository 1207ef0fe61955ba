"""Work that only one branch needs is moved into it, as in Click's (1995) global code motion."""

from itertools import takewhile

from lpx._fused.trace.graph import Graph, Node, Region, reachable, read_from_outside
from lpx._fused.trace.operations import ELEMENTWISE, REDUCTIONS, Op

# The regions that enclose a node, from the outermost on.
_Path = tuple[Region, ...]
_MOVES = {Op.SLICE, Op.CONCAT, Op.TAKE, Op.PLACE}


def _common(first: _Path, second: _Path) -> _Path:
    pairs = takewhile(lambda pair: pair[0] is pair[1], zip(first, second, strict=False))
    return tuple(region for region, _ in pairs)


def _deepest_branch(node: Node, path: _Path) -> Region:
    """A late read of a matrix, or of one entry, would keep it from being changed in place."""
    home = node.region
    if node.op in ELEMENTWISE | REDUCTIONS or (node.op in _MOVES and node.size != 1):
        for region in path[path.index(home) + 1 :]:
            if not (region.is_branch or node.op in ELEMENTWISE):
                break
            home = region if region.is_branch else home
    return home


def _per_member(graph: Graph) -> list[Node]:
    """With each after its operands, and a loop after its body."""
    seen: set[Node] = set()
    stack = list(graph.outputs)
    while stack:
        if (node := stack.pop()) not in seen and node.region is not graph.shared:
            seen.add(node)
            stack += node.args
            stack += (node.detail.running, *node.detail.updated) if node.op == Op.LOOP else ()
    return sorted(seen, key=lambda node: node.serial)


def sink(graph: Graph) -> None:
    nodes = _per_member(graph)
    paths: dict[Region, _Path] = {graph.group: (graph.group,)}
    needed_in: dict[Node, _Path] = dict.fromkeys(graph.outputs, (graph.group,))

    def need(operands: list[Node] | tuple[Node, ...], path: _Path) -> None:
        for node in operands:
            needed_in[node] = _common(needed_in.get(node, path), path)

    for node in reversed(nodes):
        node.region = _deepest_branch(node, needed_in[node])
        path = paths[node.region]
        if node.op != Op.LOOP:
            need(node.args, path)
            continue
        loop = node.detail
        paths[loop.region] = (*path, loop.region)
        need([loop.running, *loop.updated], paths[loop.region])
        # A branch's test runs whether or not it is taken.
        need([*node.args[: len(loop.carried)], *reachable([loop.running], loop.region)[1]], path)
    for node in nodes:
        if node.op == Op.LOOP:
            loop = node.detail
            captured = read_from_outside([loop.running, *loop.updated], loop.region)
            node.args = (*node.args[: len(loop.carried)], *captured)
