"""A small writer of LLVM's text format, for values that are vectors of lanes."""

from __future__ import annotations

import struct
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import count
from typing import Any, Literal, TypeAlias

import numpy as np

from lpx._core.sizes import Length, Size
from lpx._fused.lower.launch import SHAPE, SYMBOLS

Value: TypeAlias = str
Index: TypeAlias = str | int


@dataclass(frozen=True)
class Buffer:
    """An array in memory. An element is a float or a mask, for each lane or for all of them."""

    pointer: Value
    kind: Literal["lanes", "shared", "mask", "shared mask"] = "lanes"
    # From one element to the next, in elements. On a GPU, other threads' lie between them.
    step: int = 1


@dataclass
class Counter:
    """A loop's index, and the values that it carries. Assign `values` to update them."""

    index: Index
    values: list[Value] = field(default_factory=list)


class Module:
    """Values have `lanes` elements, and are plain scalars if that is one."""

    def __init__(self, dtype: np.dtype[Any], lanes: int) -> None:
        self.dtype = dtype
        self.lanes = self.full_width = lanes
        self.eps = float(np.finfo(dtype).eps)
        self.bits = 8 * dtype.itemsize
        self.scalar = "double" if self.bits == 64 else "float"
        # Without mask registers, bits would be packed and unpacked wherever they are kept.
        self.packs_masks = lanes == 1 or lanes * self.bits >= 512
        self.mask_word = f"i{max(8, lanes) if self.packs_masks else self.bits}"
        # The sizes and tables that a launch must give, in this order.
        self.symbols: list[str] = []
        self._globals: dict[str, None] = {}
        self._names: dict[Hashable, str] = {}
        self._use_width(lanes)

    def _use_width(self, lanes: int) -> None:
        self.lanes = lanes
        self.mask_lane = "i1" if self.packs_masks or lanes == 1 else self.mask_word
        self.real, self.mask = self.vector(self.scalar), self.vector(self.mask_lane)

    @contextmanager
    def narrowed(self) -> Iterator[None]:
        """Write scalar code. A mask that it stores is set in every lane or in none."""
        before = self.lanes
        self._use_width(1)
        yield
        self._use_width(before)

    def vector(self, element: str) -> str:
        return element if self.lanes == 1 else f"<{self.lanes} x {element}>"

    def element_bytes(self, buffer: Buffer) -> int:
        if self.packs_masks and "mask" in buffer.kind:
            return buffer.step * max(8, self.full_width) // 8
        return buffer.step * self.dtype.itemsize * (1 if "shared" in buffer.kind else self.lanes)

    def add(self, text: str) -> None:
        self._globals[text] = None

    def text(self) -> str:
        attributes = f'nounwind "min-legal-vector-width"="{self.full_width * self.bits}"'
        # On Intel's processors LLVM would otherwise give plain loops half of each register.
        attributes += ' "prefer-vector-width"="512"'
        return "\n".join([*self._globals, f"attributes #0 = {{ {attributes} }}"])

    def filled(self, element: str, literal: object) -> Value:
        return str(literal) if self.lanes == 1 else f"splat ({element} {literal})"

    def _literal(self, value: float) -> str:
        with np.errstate(over="ignore"):
            return f"0x{struct.pack('>d', float(self.dtype.type(value))).hex()}"

    def constant(self, value: float | bool) -> Value:
        if isinstance(value, bool):
            return self.filled(self.mask_lane, -value)
        return self.filled(self.scalar, self._literal(value))

    def lane_numbers(self) -> Value:
        return f"<{', '.join(f'{self.scalar} {self._literal(k)}' for k in range(self.lanes))}>"

    def routine(
        self, key: Hashable, parameters: list[str], write: Callable[[Function], None]
    ) -> str:
        """The name of a function, which is written the first time that its key is seen."""
        if key not in self._names:
            self._names[key] = name = f"@routine{len(self._names)}"
            function = Function(self, parameters)
            write(function)
            function.finish(f"internal fastcc void {name}")
        return self._names[key]


class Function:
    """Its first parameter is the launch, whose words `launch.py` lists."""

    def __init__(self, module: Module, parameter_types: Sequence[str]) -> None:
        self.module = module
        self.parameters = [f"%p{at}" for at in range(len(parameter_types))]
        self.launch = self.parameters[0]
        # Values from the entry, which `size` then need not work out again.
        self.known_sizes: dict[Length, Index] = {}
        self._types = parameter_types
        self._lines = ["entry:"]
        self._block = "entry"
        self._numbers = count()

    def finish(self, heading: str, result: str = "void", attributes: str = "") -> None:
        parameters = ", ".join(map(" ".join, zip(self._types, self.parameters, strict=True)))
        body = "\n".join(self._lines)
        self.module.add(
            f"define {heading}({parameters}) {attributes}#0 {{\n{body}\nret {result}\n}}"
        )

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def value(self, instruction: str) -> Value:
        name = f"%v{next(self._numbers)}"
        self._lines.append(f"{name} = {instruction}")
        return name

    def local(self, kind: str) -> Value:
        """Room on the stack, which the optimiser turns into registers."""
        name = f"%v{next(self._numbers)}"
        self._lines[0] += f"\n{name} = alloca {kind}"
        return name

    def label(self) -> str:
        return f"b{next(self._numbers)}"

    def begin(self, label: str) -> None:
        self._lines.append(f"{label}:")
        self._block = label

    def call(
        self, write: Callable[..., None], fixed: tuple[Any, ...], *args: Buffer | Index
    ) -> None:
        """Call `write(function, *fixed, *args)` as a routine, compiled once for all its uses."""
        types = ["ptr", *("ptr" if isinstance(arg, Buffer) else "i64" for arg in args)]
        kinds = tuple((arg.kind, arg.step) if isinstance(arg, Buffer) else None for arg in args)

        def body(f: Function) -> None:
            pairs = zip(args, f.parameters[1:], strict=True)
            write(
                f,
                *fixed,
                *(replace(a, pointer=p) if isinstance(a, Buffer) else p for a, p in pairs),
            )

        name = self.module.routine((write, fixed, kinds, self.module.lanes), types, body)
        operands = (f"ptr {a.pointer}" if isinstance(a, Buffer) else f"i64 {a}" for a in args)
        self.do(f"call fastcc void {name}({', '.join([f'ptr {self.launch}', *operands])})")

    @contextmanager
    def loop(
        self,
        start: Index,
        stop: Index,
        step: Index = 1,
        carry: Sequence[Value] = (),
        types: Sequence[str] | None = None,
        surely: bool = False,
    ) -> Iterator[Counter]:
        """`surely` promises at least one trip, which spares a test."""
        static = all(isinstance(limit, int) for limit in (start, stop, step))
        trips = len(range(int(start), int(stop), int(step))) if static else 0
        surely = surely or trips > 0
        if trips == 1:
            yield Counter(start, list(carry))
            return
        types = ["i64", *(types or [self.module.real] * len(carry))]
        before, head, body, end = self._block, self.label(), self.label(), self.label()
        self.do(f"br label %{head}")
        self.begin(head)
        first_phi = len(self._lines)
        phis = [self.value("phi") for _ in types]
        if not surely:
            self.do(f"br i1 {self.before(phis[0], stop)}, label %{body}, label %{end}")
            self.begin(body)
        counter = Counter(phis[0], phis[1:])
        yield counter
        following = self.plus(phis[0], step)
        incoming = zip(phis, types, [start, *carry], [following, *counter.values], strict=True)
        for at, (phi, kind, first, later) in enumerate(incoming, first_phi):
            self._lines[at] = f"{phi} = phi {kind} [{first}, %{before}], [{later}, %{self._block}]"
        if surely:
            self.do(f"br i1 {self.before(following, stop)}, label %{head}, label %{end}")
        else:
            self.do(f"br label %{head}")
            counter.values = phis[1:]
        self.begin(end)

    @contextmanager
    def branch(self, condition: Value) -> Iterator[None]:
        taken, after = self.label(), self.label()
        self.do(f"br i1 {condition}, label %{taken}, label %{after}")
        self.begin(taken)
        yield
        self.do(f"br label %{after}")
        self.begin(after)

    def word(self, at: Index, words: Value = "") -> Value:
        return self.value(f"load i64, ptr {self.offset(words or self.launch, at, 'i64')}")

    def set_word(self, at: Index, words: Value, word: Index) -> None:
        self.do(f"store i64 {word}, ptr {self.offset(words, at, 'i64')}")

    def pointer(self, address: Index) -> Value:
        return self.value(f"inttoptr i64 {address} to ptr")

    def address(self, pointer: Value) -> Value:
        return self.value(f"ptrtoint ptr {pointer} to i64")

    def either(self, condition: Value, chosen: Index, otherwise: Index) -> Value:
        return self.value(f"select i1 {condition}, i64 {chosen}, i64 {otherwise}")

    def _symbol(self, name: str) -> Value:
        symbols = self.module.symbols
        if name not in symbols:
            symbols.append(name)
        assert len(symbols) <= SHAPE - SYMBOLS
        return self.word(SYMBOLS + symbols.index(name))

    def size(self, length: Length) -> Index:
        if not isinstance(length, Size):
            return int(length)
        if length in self.known_sizes:
            return self.known_sizes[length]
        total: Index = 0
        for names, factor in length.terms:
            factors: list[Index] = [factor, *map(self._symbol, names)]
            total = self.plus(reduce(self.times, factors), total)
        return total

    def table(self, name: str) -> Value:
        """The address of an array of 32-bit integers."""
        return self.pointer(self._symbol(name))

    def quotient(self, count: Index, divisor: int) -> Index:
        if isinstance(count, int):
            return count // divisor
        if divisor.bit_count() > 1:
            return self.value(f"udiv i64 {count}, {divisor}")
        return self.value(f"ashr i64 {count}, {divisor.bit_length() - 1}")

    def vectors(self, count: Index) -> Index:
        """How many hold that many elements."""
        return self.quotient(self.plus(count, self.module.lanes - 1), self.module.lanes)

    def minus(self, first: Index, second: Index) -> Index:
        return self.plus(first, self.times(second, -1))

    def plus(self, first: Index, second: Index) -> Index:
        if isinstance(first, int) and isinstance(second, int):
            return first + second
        return first if second == 0 else self.value(f"add nsw i64 {first}, {second}")

    def times(self, first: Index, second: Index) -> Index:
        if isinstance(first, int) and isinstance(second, int):
            return first * second
        if 1 in (first, second):
            return first if second == 1 else second
        return self.value(f"mul nsw i64 {first}, {second}")

    def before(self, first: Index, second: Index) -> Value:
        return self.value(f"icmp slt i64 {first}, {second}")

    def lesser(self, first: Index, second: Index) -> Index:
        if isinstance(first, int) and isinstance(second, int):
            return min(first, second)
        return self.either(self.before(first, second), first, second)

    def lookup(self, table: Value, at: Index) -> Value:
        entry = self.value(f"load i32, ptr {self.offset(table, at, 'i32')}")
        return self.value(f"zext i32 {entry} to i64")

    def offset(self, pointer: Value, at: Index, element: str = "i8") -> Value:
        return (
            pointer if at == 0 else self.value(f"getelementptr {element}, ptr {pointer}, i64 {at}")
        )

    def _element(self, buffer: Buffer) -> str:
        module = self.module
        if buffer.kind == "mask" and not module.packs_masks:
            return module.mask
        return {"lanes": module.real, "shared": module.scalar}.get(buffer.kind, module.mask_word)

    def at(self, buffer: Buffer, index: Index) -> Buffer:
        place = self.offset(buffer.pointer, self.times(index, buffer.step), self._element(buffer))
        return replace(buffer, pointer=place)

    def lane(self, vector: Value, lane: int, element: str = "") -> Value:
        kind = self.module.vector(element or self.module.scalar)
        return (
            vector
            if self.module.lanes == 1
            else self.value(f"extractelement {kind} {vector}, i32 {lane}")
        )

    def gather(self, pointers: Sequence[Value], offset: Index = 0) -> Value:
        module, lanes = self.module, "poison"
        for lane, pointer in enumerate(pointers):
            item = self.value(f"load {module.scalar}, ptr {self.offset(pointer, offset)}")
            insert = f"insertelement {module.real} {lanes}, {module.scalar} {item}, i32 {lane}"
            lanes = item if module.lanes == 1 else self.value(insert)
        return lanes

    def as_real(self, index: Index) -> Value:
        return self.splat(
            self.value(f"sitofp i64 {index} to {self.module.scalar}"), self.module.scalar
        )

    def as_indices(self, values: Value, last: Index) -> list[Value]:
        """Each lane's. One that is negative, too large or NaN gives some index up to `last`."""
        module = self.module
        if module.lanes == 1:
            whole = self.value(f"freeze i64 {self.value(f'fptosi {module.real} {values} to i64')}")
            inside = self.value(f"icmp ult i64 {whole}, {last}")
            return [self.value(f"select i1 {inside}, i64 {whole}, i64 {last}")]
        kind = module.vector("i32")
        whole = self.value(f"fptosi {module.real} {values} to {kind}")
        whole = self.value(f"freeze {kind} {whole}")
        limit = self.splat(self.value(f"trunc i64 {last} to i32"), "i32")
        inside = self.value(f"icmp ult {kind} {whole}, {limit}")
        whole = self.value(f"select {module.vector('i1')} {inside}, {kind} {whole}, {kind} {limit}")
        narrow = (self.lane(whole, lane, "i32") for lane in range(module.lanes))
        return [self.value(f"zext i32 {index} to i64") for index in narrow]

    def splat(self, scalar: Index, element: str) -> Value:
        if self.module.lanes == 1:
            return str(scalar)
        kind = self.module.vector(element)
        first = self.value(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        zeros = f"{self.module.vector('i32')} zeroinitializer"
        return self.value(f"shufflevector {kind} {first}, {kind} poison, {zeros}")

    def load(self, buffer: Buffer, index: Index = 0, in_order: bool = False) -> Value:
        """LLVM otherwise moves loads early, even where it then runs out of registers."""
        # On a GPU, a volatile load would pass the cache by.
        module, load = (
            self.module,
            "load volatile" if in_order and self.module.lanes > 1 else "load",
        )
        value = self.value(f"{load} {self._element(buffer)}, ptr {self.at(buffer, index).pointer}")
        if buffer.kind == "shared":
            return self.splat(value, module.scalar)
        if buffer.kind == "lanes" or self._element(buffer) == module.mask:
            return value
        if module.lanes == 1:
            return self.value(f"trunc {module.mask_word} {value} to i1")
        if module.packs_masks:
            return self.value(f"bitcast {module.mask_word} {value} to {module.mask}")
        return self.splat(value, module.mask_word)

    def store(self, buffer: Buffer, index: Index, value: Value) -> None:
        module = self.module
        if buffer.kind == "shared":
            value = self.lane(value, 0)
        if "mask" in buffer.kind and self._element(buffer) != module.mask:
            cast = "sext" if module.lanes == 1 else "bitcast"
            value = self.value(f"{cast} {module.mask} {value} to {module.mask_word}")
        # Or LLVM makes a masked store of a choice between new and old, and AVX2's are slow.
        store = "store" if module.packs_masks else "store volatile"
        self.do(f"{store} {self._element(buffer)} {value}, ptr {self.at(buffer, index).pointer}")

    def real(self, op: str, first: Value, second: Value) -> Value:
        return self.value(f"{op} contract {self.module.real} {first}, {second}")

    def add_product(self, total: Value, first: Value, second: Value, op: str = "fadd") -> Value:
        return self.real(op, total, self.real("fmul", first, second))

    def compare(self, predicate: str, first: Value, second: Value) -> Value:
        module = self.module
        bits = self.value(f"fcmp {predicate} {module.real} {first}, {second}")
        if module.mask_lane == "i1":
            return bits
        return self.value(f"sext {module.vector('i1')} {bits} to {module.mask}")

    def _bits(self, mask: Value) -> str:
        """A bit for each lane, with its type."""
        module = self.module
        if module.mask_lane != "i1":
            mask = self.value(f"icmp slt {module.mask} {mask}, zeroinitializer")
        return f"{module.vector('i1')} {mask}"

    def select(self, mask: Value, chosen: Value, otherwise: Value, kind: str = "") -> Value:
        kind = kind or self.module.real
        return self.value(f"select {self._bits(mask)}, {kind} {chosen}, {kind} {otherwise}")

    def lane_bits(self, mask: Value) -> Value:
        return self.value(f"bitcast {self._bits(mask)} to i{self.module.lanes}")

    def any_lane(self, mask: Value) -> Value:
        return self.value(f"icmp ne i{self.module.lanes} {self.lane_bits(mask)}, 0")

    def intrinsic(self, name: str, operand: Value) -> Value:
        module = self.module
        width = f"v{module.lanes}" if module.lanes > 1 else ""
        function = f"{module.real} @llvm.{name}.{width}f{module.bits}"
        module.add(f"declare {function}({module.real})")
        return self.value(f"call {function}({module.real} {operand})")
