"""The product form of the inverse (Dantzig and Orchard-Hays, 1954): B is B₀ E₁ ⋯ Eₖ.

Each E is the identity but for one column, its eta. B₀'s factors never change, so many may use them.
"""

from lpx._fused.language import Arena, Floats, Ints, Record, floats, ints, wide_range
from lpx._fused.lu.lines import Lines, list_non_zeros, subtract_line

MOST_UPDATES = 100
# An eta is stored whole if one entry in so many is not zero, since it is then applied in vectors.
DENSE = 16
# A listed entry that cancels becomes this, so that it is not listed twice.
LISTED_ZERO = 1e-150


class Etas(Record):
    m: int
    count: int
    capacity: int
    # Of each: the place that changed, 1 / the pivot, and the other entries. A whole one has m.
    place: Ints
    inverse_pivot: Floats
    lines: Lines
    # The cost of applying them all once, and the sum of that over the updates so far.
    cost: int
    spent: int


def create_etas(etas: Etas, arena: Arena, m: int, capacity: int) -> None:
    etas.m, etas.capacity = m, capacity
    etas.place, etas.inverse_pivot = ints(arena, MOST_UPDATES), floats(arena, MOST_UPDATES)
    etas.lines.start = ints(arena, MOST_UPDATES + 1)
    etas.lines.index, etas.lines.value = ints(arena, capacity + 1), floats(arena, capacity + 1)
    etas.lines.start[0] = 0


def forget_etas(etas: Etas) -> None:
    etas.count = etas.cost = etas.spent = 0


def is_full(etas: Etas) -> bool:
    return etas.count == MOST_UPDATES or etas.lines.start[etas.count] + etas.m > etas.capacity


def append(etas: Etas, place: int, column: Floats) -> None:
    """`column` is −B⁻¹ times the column that takes this place."""
    m, lines, count = etas.m, etas.lines, 0
    start = end = lines.start[etas.count]
    for i in wide_range(m):
        count += int(column[i] != 0.0)
    if DENSE * count > m:
        for i in wide_range(m):
            lines.value[start + i] = -column[i]
        lines.value[start + place], end = 0.0, start + m
    else:
        for at in range(start, list_non_zeros(column, m, lines.index, start)):
            i = lines.index[at]
            lines.index[end], lines.value[end] = i, -column[i]
            end += int(i != place)
    etas.place[etas.count], etas.inverse_pivot[etas.count] = place, -1.0 / column[place]
    etas.count += 1
    lines.start[etas.count] = end
    etas.cost += 4 + min(count, m // DENSE)
    etas.spent += etas.cost


def apply_inverse(etas: Etas, x: Floats, drop: float) -> None:
    m, lines = etas.m, etas.lines
    for k in range(etas.count):
        place, start = etas.place[k], lines.start[k]
        pivoted = x[place] * etas.inverse_pivot[k]
        if abs(pivoted) <= drop:
            pivoted = 0.0
        elif lines.start[k + 1] - start == m:
            for i in wide_range(m):
                x[i] -= pivoted * lines.value[start + i]
        else:
            subtract_line(lines, k, pivoted, x)
        x[place] = pivoted


def apply_transposed(etas: Etas, y: Floats, listed: Ints, count: int) -> int:
    """y is zero but at the `count` listed places. It gives their new number."""
    m, lines = etas.m, etas.lines
    for k in range(etas.count - 1, -1, -1):
        place, start, total = etas.place[k], lines.start[k], 0.0
        if lines.start[k + 1] - start < m:
            for at in range(start, lines.start[k + 1]):
                total += lines.value[at] * y[lines.index[at]]
        elif DENSE * count > m:
            for i in wide_range(m):
                total += lines.value[start + i] * y[i]
        else:
            for at in range(count):
                total += lines.value[start + listed[at]] * y[listed[at]]
        if y[place] != 0.0 or total != 0.0:
            listed[count] = place
            count += int(y[place] == 0.0)
            value = (y[place] - total) * etas.inverse_pivot[k]
            y[place] = value if value != 0.0 else LISTED_ZERO
    return count
