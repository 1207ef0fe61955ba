"""Sums and products to twice the working precision, by error-free transformations.

Every product that must be exact fits in one float, so fusing it with an addition changes nothing.
"""

from typing import NamedTuple

from lpx._core.primitives import Array, Matrix, Ops


class Doubled(NamedTuple):
    """high + low. Without `low` it is an ordinary vector, and is computed with as one."""

    high: Array
    low: Array = None

    def minus(self, other: Array | float) -> Array:
        """The difference, correct to its own last digits."""
        return self.high - other if self.low is None else (self.high - other) + self.low

    def plus(self, change: Array) -> "Doubled":
        """The sum, with `high` the nearest float to it."""
        high, error = _two_sum(self.high, change)
        return Doubled(*_two_sum(high, error + self.low))


def _two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """Knuth's: the rounded sum, and its error."""
    total = a + b
    taken = total - a
    return total, (a - (total - taken)) + (b - taken)


def _leading_bits(value: Array, shift: float) -> Array:
    """Veltkamp's splitting. `shift` is a power of two, and says how many bits are rounded off."""
    shifted = shift * value
    return shifted - (shifted - value)


def power_of_two(xp: Ops, value: Array) -> Array:
    """One of the two that a positive value lies between."""
    return _leading_bits(value, 1.0 / xp.eps)


def _parts(xp: Ops, a: Array, b: Array, b_low: Array, bound: Array) -> tuple[Array, Array]:
    """a (b + b_low), as a multiple of the last place of `bound` and a rest below that place.

    Dekker (1971) multiplies the halves. The multiples add up exactly (Rump, Ogita and Oishi, 2008).
    """
    shift = 2.0**12 if xp.is_single else 2.0**27
    a1, b1 = _leading_bits(a, shift), _leading_bits(b, shift)
    a2, b2 = a - a1, b - b1
    first, second = a1 * b1, a1 * b2 + a2 * b1
    whole_first, whole_second = (bound + first) - bound, (bound + second) - bound
    rest = (first - whole_first) + (second - whole_second) + (a2 * b2 + a * b_low)
    return whole_first + whole_second, rest


def product(xp: Ops, A: Matrix, v: Doubled) -> Doubled:
    """A v, with an error of about eps² |A| |v| if v is doubled."""
    if v.low is None:
        return Doubled(A @ v.high)
    bound = 4.0 * (abs(A) @ xp.abs(v.high))
    (m, n), pattern = A.shape, A.nonzero()
    # Each operand is laid out as the entries are, so that their products are elementwise.
    operands = [pattern.scaled(xp.full(m, 1.0), part) for part in v]
    operands.append(pattern.scaled(bound, xp.full(n, 1.0)))
    parts = _parts(xp, A.values, *(operand.values for operand in operands))
    return Doubled(*(A.with_values(part) @ xp.full(n, 1.0) for part in parts))


def dot(xp: Ops, a: Array, v: Doubled) -> Doubled:
    if v.low is None:
        return Doubled(xp.dot(a, v.high))
    bound = 4.0 * xp.dot(xp.abs(a), xp.abs(v.high))
    return Doubled(*map(xp.total, _parts(xp, a, v.high, v.low, bound)))
