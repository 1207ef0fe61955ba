"""Approximate minimum degree (Amestoy, Davis and Duff, 1996), without supervariables.

An element is a clique of nodes. Each pivot merges its elements into a new one, which is the
pattern of its column of L.
"""

from lpx._fused.language import Arena, Ints, Record, fill, ints, records

# A dense node is in elements, but has no degree and is never chosen.
ACTIVE, DENSE, ELIMINATED = 0, 1, 2
NONE = -1


class Elements(Record):
    """The members of element e lie from `start[e]` to `start[e + 1]`."""

    count: int
    start: Ints
    member: Ints
    capacity: int


class Graph(Record):
    nodes: int
    state: Ints
    # For each element: its active members, or NONE once it is absorbed. And those of them that
    # the newest element lacks, if it is that one that has `seen` it.
    size: Ints
    outside: Ints
    seen: Ints
    # For each node: its elements, and the last new one that took it.
    first: Ints
    length: Ints
    adjacent: Ints
    mark: Ints
    # The nodes of each degree, in doubly linked lists.
    degree: Ints
    head: Ints
    following: Ints
    previous: Ints
    least: int


def bytes_for(nodes: int, elements: int, members: int) -> int:
    return 4 * (10 * nodes + 3 * elements + members) + 4096


def first_elements(
    elements: Elements, entries: int, rows: Ints, columns: Ints, n: int, rank: Ints, count: int
) -> int:
    """Those of the nodes whose `rank` is below `count`, in that order.

    Before them, each edge between two other nodes is an element. It gives the number of those.
    """
    start, member, edges = elements.start, elements.member, 0
    for e in range(entries):
        member[2 * edges], member[2 * edges + 1] = columns[e], n + rows[e]
        edges += int(min(rank[columns[e]], rank[n + rows[e]]) == count)
    fill(start, edges + count + 3, 0)
    for e in range(entries):
        start[edges + 2 + min(rank[columns[e]], rank[n + rows[e]])] += 1
    for k in range(edges + 2):
        start[k] = 2 * min(k, edges)
    for k in range(edges + 1, edges + count + 1):
        start[k + 1] += start[k]
    for e in range(entries):
        j, i = columns[e], n + rows[e]
        k = edges + 1 + min(rank[j], rank[i])
        member[start[k]] = i if rank[j] < rank[i] else j
        start[k] += 1
    return edges


def _insert(graph: Graph, i: int, degree: int) -> None:
    other = graph.head[degree]
    graph.degree[i], graph.following[i], graph.previous[i] = degree, other, NONE
    if other != NONE:
        graph.previous[other] = i
    graph.head[degree], graph.least = i, min(graph.least, degree)


def _remove(graph: Graph, i: int) -> None:
    before, later = graph.previous[i], graph.following[i]
    if later != NONE:
        graph.previous[later] = before
    if before != NONE:
        graph.following[before] = later
    else:
        graph.head[graph.degree[i]] = later


def _allocate(graph: Graph, arena: Arena, elements: Elements) -> None:
    nodes, most = graph.nodes, elements.count + graph.nodes
    graph.size, graph.outside, graph.seen = ints(arena, most), ints(arena, most), ints(arena, most)
    graph.first, graph.length, graph.mark = (
        ints(arena, nodes),
        ints(arena, nodes),
        ints(arena, nodes),
    )
    graph.degree, graph.head = ints(arena, nodes), ints(arena, nodes + 1)
    graph.following, graph.previous = ints(arena, nodes), ints(arena, nodes)
    graph.adjacent, graph.least = ints(arena, elements.start[elements.count]), nodes
    fill(graph.seen, most, NONE)
    fill(graph.mark, nodes, NONE)
    fill(graph.head, nodes + 1, NONE)
    fill(graph.length, nodes, 0)


def _connect(graph: Graph, elements: Elements, most_degree: int) -> None:
    for at in range(elements.start[elements.count]):
        graph.length[elements.member[at]] += 1
    total = 0
    for i in range(graph.nodes):
        graph.state[i] = (
            DENSE if graph.state[i] == ACTIVE and graph.length[i] > most_degree else graph.state[i]
        )
        graph.first[i], graph.length[i], total = total, 0, total + graph.length[i]
        graph.degree[i] = 0
    for e in range(elements.count):
        size = 0
        for at in range(elements.start[e], elements.start[e + 1]):
            size += int(graph.state[elements.member[at]] == ACTIVE)
        graph.size[e] = size
        for at in range(elements.start[e], elements.start[e + 1] if size > 0 else 0):
            i = elements.member[at]
            graph.adjacent[graph.first[i] + graph.length[i]] = e
            graph.length[i] += 1
            graph.degree[i] = min(graph.degree[i] + size - 1, graph.nodes)
    for i in range(graph.nodes - 1, -1, -1):
        if graph.state[i] == ACTIVE:
            _insert(graph, i, graph.degree[i])


def _merge(graph: Graph, elements: Elements, pivot: int) -> int:
    """The pivot's elements become the next one. It gives that one's active members."""
    new, member = elements.count, elements.member
    end, size = elements.start[new], 0
    graph.mark[pivot] = new
    for at in range(graph.first[pivot], graph.first[pivot] + graph.length[pivot]):
        e = graph.adjacent[at]
        if graph.size[e] != NONE:
            graph.size[e] = NONE
            for place in range(elements.start[e], elements.start[e + 1]):
                i = member[end] = member[place]
                end += int(graph.mark[i] != new)
                graph.mark[i] = new
    for place in range(elements.start[new], end):
        size += int(graph.state[member[place]] == ACTIVE)
    elements.start[new + 1], graph.size[new] = end, size
    return size


def _count_outside(graph: Graph, i: int, new: int) -> None:
    for at in range(graph.first[i], graph.first[i] + graph.length[i]):
        e = graph.adjacent[at]
        graph.outside[e] = (graph.outside[e] if graph.seen[e] == new else graph.size[e]) - 1
        graph.seen[e] = new


def _lies_within(graph: Graph, elements: Elements, e: int, new: int) -> bool:
    """Its dense members too."""
    for place in range(elements.start[e], elements.start[e + 1]):
        if graph.mark[elements.member[place]] != new:
            return False
    return True


def _update_degree(graph: Graph, elements: Elements, i: int, new: int, active: int) -> None:
    end, degree = graph.first[i], 0
    for at in range(end, end + graph.length[i]):
        e = graph.adjacent[at]
        if (
            graph.outside[e] == 0
            and graph.size[e] != NONE
            and _lies_within(graph, elements, e, new)
        ):
            graph.size[e] = NONE
        if graph.size[e] != NONE:
            graph.adjacent[end], end, degree = e, end + 1, degree + graph.outside[e]
    graph.adjacent[end], graph.length[i] = new, end + 1 - graph.first[i]
    _remove(graph, i)
    _insert(graph, i, min(min(degree, graph.degree[i]) + graph.size[new], active) - 1)


def minimum_degree(
    arena: Arena,
    elements: Elements,
    nodes: int,
    state: Ints,
    pivots: Ints,
    most_degree: int,
    most_percent: int,
) -> int:
    """Adds an element for each pivot, and gives their number, or NONE if there is no room.

    A node in over `most_degree` elements is dense. It stops at a pivot that touches over
    `most_percent` of the active nodes, as those are then better factorised as a dense block.
    """
    graph, active, count = records(arena, 1, Graph)[0], 0, 0
    graph.nodes, graph.state = nodes, state
    _allocate(graph, arena, elements)
    _connect(graph, elements, most_degree)
    for i in range(nodes):
        active += int(state[i] == ACTIVE)
    while active > 0:
        while graph.head[graph.least] == NONE:
            graph.least += 1
        pivot, new = graph.head[graph.least], elements.count
        if elements.start[new] + nodes > elements.capacity:
            return NONE
        if 100 * _merge(graph, elements, pivot) > most_percent * active:
            break
        _remove(graph, pivot)
        state[pivot], pivots[count], elements.count = ELIMINATED, pivot, new + 1
        count, active = count + 1, active - 1
        for place in range(elements.start[new], elements.start[new + 1]):
            if state[elements.member[place]] == ACTIVE:
                _count_outside(graph, elements.member[place], new)
        for place in range(elements.start[new], elements.start[new + 1]):
            if state[elements.member[place]] == ACTIVE:
                _update_degree(graph, elements, elements.member[place], new, active)
    return count
