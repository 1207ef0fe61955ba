"""The dense tail of a factor. Line j holds column j of L, from the diagonal on."""

from lpx._fused.language import Floats, after, wide_range

# Lines are padded to a multiple of this. What lies before the diagonal means nothing.
WIDTH = 8
PANEL = 4


def subtract_panel(
    tail: Floats, pitch: int, first: int, stop: int, panel: Floats, pivot: Floats
) -> None:
    """Σ pivot · l lᵀ over the panel's four lines l, from two of the tail's lines at a time."""
    for i in range(first, stop, 2):
        skipped = i // WIDTH * WIDTH
        one, two = after(tail, i * pitch + skipped), after(tail, (i + 1) * pitch + skipped)
        a, b = after(panel, skipped), after(panel, pitch + skipped)
        c, d = after(panel, 2 * pitch + skipped), after(panel, 3 * pitch + skipped)
        k = i - skipped
        a1, b1, c1, d1 = a[k] * pivot[0], b[k] * pivot[1], c[k] * pivot[2], d[k] * pivot[3]
        k += 1
        a2, b2, c2, d2 = a[k] * pivot[0], b[k] * pivot[1], c[k] * pivot[2], d[k] * pivot[3]
        for j in wide_range(pitch - skipped):
            one[j], two[j] = (
                one[j] - a1 * a[j] - b1 * b[j] - c1 * c[j] - d1 * d[j],
                two[j] - a2 * a[j] - b2 * b[j] - c2 * c[j] - d2 * d[j],
            )


def subtract(target: Floats, multiple: float, source: Floats, count: int) -> None:
    for j in wide_range(count):
        target[j] -= multiple * source[j]


def subtract_lines(target: Floats, multiple: Floats, panel: Floats, pitch: int) -> None:
    """A multiple of each of the panel's four."""
    a, b, c, d = multiple[0], multiple[1], multiple[2], multiple[3]
    for j in wide_range(pitch):
        first, second = a * panel[j] + b * panel[pitch + j], c * panel[2 * pitch + j]
        target[j] -= first + (second + d * panel[3 * pitch + j])


def forward(tail: Floats, pitch: int, side: int, x: Floats) -> None:
    for j in range(side):
        subtract(after(x, j + 1), x[j], after(tail, j * pitch + j + 1), side - j - 1)


def dot(first: Floats, second: Floats, count: int) -> float:
    total = 0.0
    for j in wide_range(count):
        total += first[j] * second[j]
    return total


def backward(tail: Floats, pitch: int, side: int, x: Floats) -> None:
    for j in range(side - 1, -1, -1):
        x[j] -= dot(after(tail, j * pitch + j + 1), after(x, j + 1), side - j - 1)
