"""Find the members that a kernel is at, in the caller's arrays."""

from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.lower.launch import ARRAY_HEADER, MEMBERS, RANK, SHAPE


def locate(f: Function, group: int, coordinates: Buffer, first: Index, stop: Index) -> None:
    """Write each member's position on each batch axis. Spare lanes repeat the last member."""
    members, rank = f.word(MEMBERS), f.word(RANK)
    listed = f.value(f"icmp ne i64 {members}, 0")
    numbers = f.value(f"inttoptr i64 {members} to ptr")

    def record(axis: Index, lane: Index, position: Value) -> None:
        target = f.offset(coordinates.pointer, f.plus(f.times(axis, group), lane), "i64")
        f.do(f"store i64 {position}, ptr {target}")

    with f.loop(0, group) as lane:
        place = f.lesser(f.plus(first, lane.index), f.plus(stop, -1))
        entry = f.offset(numbers, place, "i64")
        source = f.value(f"select i1 {listed}, ptr {entry}, ptr {f.launch}")
        number = f.value(f"select i1 {listed}, i64 {f.word(0, source)}, i64 {place}")
        with f.loop(1, rank, carry=[number], types=["i64"]) as done:
            axis = f.minus(rank, done.index)
            length = f.word(f.plus(axis, SHAPE))
            record(axis, lane.index, f.value(f"urem i64 {done.values[0]}, {length}"))
            done.values = [f.value(f"udiv i64 {done.values[0]}, {length}")]
        record(0, lane.index, done.values[0])


class CallersArray:
    """The launch's array in that slot. `pointers` lead to each member of the group."""

    def __init__(self, f: Function, slot: Index, coordinates: Buffer, group: int) -> None:
        rank = f.word(RANK)
        start = f.plus(f.times(f.plus(rank, ARRAY_HEADER), slot), f.plus(rank, SHAPE))
        self.words = words = f.offset(f.launch, start, "i64")
        base = f.value(f"inttoptr i64 {f.word(0, words)} to ptr")
        self.exists = f.value(f"icmp ne ptr {base}, null")
        self.down, self.across, self.pointers = f.word(1, words), f.word(2, words), [base]
        if group:
            with f.loop(0, rank, carry=[base] * group, types=["ptr"] * group) as axis:
                stride = f.word(f.plus(axis.index, ARRAY_HEADER), words)
                positions = f.offset(coordinates.pointer, f.times(axis.index, group), "i64")
                axis.values = [
                    f.offset(pointer, f.times(f.word(lane, positions), stride))
                    for lane, pointer in enumerate(axis.values)
                ]
            self.pointers = axis.values

    def takes(self, f: Function, vector: Buffer) -> Value:
        """Whether the group's result is to be stored here."""
        first = f.load(vector, 0)
        is_due = f.any_lane(f.compare("ord", first, first))
        is_due = f.value(f"or i1 {is_due}, {f.value(f'icmp eq i64 {self.down}, 0')}")
        return f.value(f"and i1 {self.exists}, {is_due}")
