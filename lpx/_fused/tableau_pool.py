"""The tableaus that one thread knows, as plain loops on one block of floats.

The block holds how many are known and which was recalled. Then come rows with an entry for each
known one: its score, its kind, its constant, and each entry of its gradient. The records are last.
"""

from lpx._fused.language import Floats, after, wide_range

HEADER = 8
_COUNT, _RECALLED = 0, 1
_SCORE, _KIND, _CONSTANT, GRADIENT = 0, 1, 2, 3
_REFERENCE = -1
# With more, scoring takes longer than the pivots that it saves, and they leave the cache.
_MOST_KNOWN, _MOST_ENTRIES = 64, 65_536


def room_for(m: int, n: int) -> int:
    return max(4, min(_MOST_KNOWN, _MOST_ENTRIES // (m * n)))


def _row(block: Floats, room: int, row: int) -> Floats:
    return after(block, HEADER + row * room)


def _add_multiple(scores: Floats, count: int, gradient: Floats, up: float, down: float) -> None:
    for k in wide_range(count):
        scores[k] += gradient[k] * (up if gradient[k] > 0.0 else down)


def recall(
    block: Floats,
    has_room: Floats,
    kind: Floats,
    if_positive: Floats,
    if_negative: Floats,
    of_reference: Floats,
    room: int,
    size: int,
    position: int,
    members: int,
) -> None:
    """Each block of so many `members` starts with none known."""
    if position % members == 0:
        block[_COUNT] = 0.0
    count, scores = int(block[_COUNT]), _row(block, room, _SCORE)
    kinds, constants = _row(block, room, _KIND), _row(block, room, _CONSTANT)
    for k in wide_range(count):
        constant = constants[k]
        scores[k] = constant if kinds[k] == kind[0] else -1e30
    for j in range(size):
        if if_positive[j] != 0.0 or if_negative[j] != 0.0:
            gradient = _row(block, room, GRADIENT + j)
            _add_multiple(scores, count, gradient, if_positive[j], if_negative[j])
    best, highest = _REFERENCE, of_reference[0]
    for k in range(count):
        best, highest = k if scores[k] > highest else best, max(highest, scores[k])
    block[_RECALLED], has_room[0] = float(best), float(count < room)


def _copy(target: Floats, source: Floats, length: int) -> None:
    for k in wide_range(length):
        target[k] = source[k]


def fetch(
    block: Floats, out: Floats, of_reference: Floats, start: int, stride: int, length: int
) -> None:
    """One array of the recalled record."""
    k = int(block[_RECALLED])
    _copy(out, of_reference if k == _REFERENCE else after(block, start + k * stride), length)


def store(block: Floats, done: Floats, array: Floats, start: int, stride: int, length: int) -> None:
    """One array of the next record."""
    _copy(after(block, start + int(block[_COUNT]) * stride), array, length)
    done[0] = 0.0


def remember(
    block: Floats,
    has_room: Floats,
    kind: Floats,
    gradient: Floats,
    constant: Floats,
    room: int,
    size: int,
) -> None:
    """The record that has just been stored."""
    k = int(block[_COUNT])
    _row(block, room, _KIND)[k], _row(block, room, _CONSTANT)[k] = kind[0], constant[0]
    for j in range(size):
        _row(block, room, GRADIENT + j)[k] = gradient[j]
    block[_COUNT], has_room[0] = float(k + 1), float(k + 1 < room)
