"""Programs as one table of instructions, for `interpreter.py`.

An instruction reads some registers and writes one. Registers lie in files, one for each kind of
value. The first vector registers have names: the batch's arrays and results, and the constants.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from lpx._core.program import Batch, Program
from lpx._fused.lower.memory import Memory
from lpx._fused.lower.schedule import Call, Pass, Schedule, Step, While
from lpx._fused.run.compiler import traced
from lpx._fused.run.signature import in_lanes
from lpx._fused.trace.graph import Node, Region, reachable
from lpx._fused.trace.graph import read_from_outside as needed_by
from lpx._fused.trace.operations import ELEMENTWISE, GENERATED, REDUCTIONS, Op
from lpx._fused.trace.storage import Storage
from lpx._fused.trace.vectors import TraceError

FILES = VECTORS, MATRICES, ROW_FACTORS, COLUMN_FACTORS = range(4)
HALT = len(FILES)
MOST_OPERANDS = 4
_GIVE_MATRICES = {Op.SCALE, Op.SIFT, Op.PATCH, Op.MINUS_OUTER}
# These share one compiled operation, and an instruction's `mode` tells them apart.
CHEAP = [Op.COPY, Op.WHERE, "join", Op.ADD, Op.SUBTRACT, Op.MULTIPLY, Op.NEGATIVE, Op.ABS, Op.NOT]
CHEAP += [Op.MAXIMUM, Op.MINIMUM, Op.LESS, Op.LESS_EQUAL, Op.EQUAL, Op.NOT_EQUAL]
READINGS = ("plain", "abs", "nonzero")
# Likewise for a matrix with a number for each row and column. The readings stand for scaling them.
ENTRYWISE = (*READINGS, Op.SIFT, Op.MINUS_OUTER)
_ALIKE: dict[str, str] = {Op.AND: Op.MULTIPLY, Op.OR: Op.MAXIMUM, Op.ANY: Op.MAX, Op.ALL: Op.MIN}


class Register(NamedTuple):
    file: int
    number: int


class Operation(NamedTuple):
    """All that XLA compiles of an instruction. A size of zero stands for a whole register."""

    op: str
    # The file and the size of each operand.
    operands: tuple[tuple[int, int], ...]
    transposed: bool = False


_TAKE = Operation(Op.TAKE, ((VECTORS, 0), (VECTORS, 0)))


class Instruction(NamedTuple):
    file: int
    # Its place among that file's operations.
    operation: int
    result: int
    # Where to go on. If that is further ahead, it goes there only once its result holds nowhere.
    following: int
    # Which of several things the operation does, or how far a `take` is shifted.
    mode: int
    # Of the first operand.
    size: int
    operands: tuple[int, ...]


@dataclass
class Bytecode:
    names: list[str]
    constants: dict[str, float] = field(default_factory=dict)
    instructions: list[Instruction] = field(default_factory=list)
    operations: tuple[list[Operation], ...] = field(default_factory=lambda: ([], [], [], []))
    entries: dict[Program, int] = field(default_factory=dict)
    registers: Counter[int] = field(default_factory=Counter)
    # Of a vector register.
    width: int = 1

    def named(self, name: str) -> Register:
        return Register(MATRICES, 0) if name == "A" else Register(VECTORS, self.names.index(name))


def _unfused(roots: list[Node], region: Region, files: dict[Node, int]) -> list[Step]:
    """A step for each node that is not yet in `files`."""
    steps: list[Step] = []
    for node in reachable(roots, region)[0]:
        if node in files or node.op in GENERATED:
            continue
        files[node] = _file(node, files)
        if node.op == Op.LOOP:
            loop = node.detail
            files |= {old: files[copy] for old, copy in zip(loop.carried, node.args, strict=False)}
            parts = (_unfused(own, loop.region, files) for own in ([loop.running], loop.updated))
            steps.append(While(node, *parts))
        elif node.op in ELEMENTWISE:
            steps.append(Pass(node.size, [v for v in node.args if v in files], [node], [], [node]))
        elif node.op != Op.RESULT:
            steps.append(Call(node))
    return steps


def _file(node: Node, files: dict[Node, int]) -> int:
    if node.op == Op.FACTOR:
        return COLUMN_FACTORS if node.detail.flipped else ROW_FACTORS
    if node.op == Op.RESULT:
        return files[node.detail]
    if node.op in ELEMENTWISE:
        return max(files.get(arg, VECTORS) for arg in node.args)
    is_matrix = node.op == Op.INPUT and isinstance(node.detail[1], Storage)
    return MATRICES if is_matrix or node.op in _GIVE_MATRICES else VECTORS


class _Assembler:
    def __init__(self, code: Bytecode, program: Program, batch: Batch) -> None:
        signature = in_lanes(program, batch, False, 1, 1)
        graph, self._code = traced(signature)[0].graph, code
        self._slots = (*signature.inputs, *program.outputs)
        self._files: dict[Node, int] = {}
        once = _unfused(needed_by(graph.outputs, graph.group), graph.shared, self._files)
        self._order = Schedule(once, _unfused(graph.outputs, graph.group, self._files))
        self._memory = Memory(graph, self._order, self._files.__getitem__)
        vectors = [node.size for node, file in self._files.items() if file == VECTORS]
        code.width = max(code.width, *vectors)
        self.constants = [v for node in self._files for v in node.args if v.op == Op.CONSTANT]

    def assemble(self) -> None:
        code = self._code
        self._first = {VECTORS: len(code.names), MATRICES: 1}
        self._run(self._order.once + self._order.per_group)
        code.instructions.append(Instruction(HALT, 0, 0, 0, 0, 0, ()))
        for file, count in self._memory.slots.items():
            code.registers[file] = max(code.registers[file], self._first.get(file, 0) + count)

    def _register(self, node: Node) -> Register:
        if node.op in GENERATED:
            return self._code.named(node.op if node.op == Op.ARANGE else repr(float(node.detail)))
        file, number = self._memory.places[self._memory.owner(node)]
        return Register(file, self._first.get(file, 0) + number)

    def _emit(
        self,
        operation: Operation,
        result: Register,
        operands: Sequence[Register],
        mode: int = 0,
        size: int = 0,
    ) -> int:
        instructions, known = self._code.instructions, self._code.operations[result.file]
        if operation not in known:
            known.append(operation)
        at, numbers = len(instructions), tuple(register.number for register in operands)
        place = result.file, known.index(operation), result.number
        instructions.append(Instruction(*place, at + 1, mode, size, numbers))
        return at

    def _elementwise(self, op: str, result: Register, *operands: Register, size: int = 0) -> int:
        op, mode = _ALIKE.get(op, op), 0
        if op in CHEAP:
            op, mode, operands = "cheap", CHEAP.index(op), (*operands, *operands[-1:] * 2)[:3]
        return self._emit(
            Operation(op, tuple((r.file, 0) for r in operands)), result, operands, mode, size
        )

    def _go(self, origin: int, target: int) -> None:
        instructions = self._code.instructions
        instructions[origin] = instructions[origin]._replace(following=target)

    def _run(self, steps: list[Step]) -> None:
        for step in steps:
            if isinstance(step, While):
                self._while(step)
            elif not isinstance(step, Pass):
                self._call(step.node)
            else:
                for node in step.stored:
                    self._elementwise(node.op, *map(self._register, (node, *node.args)))

    def _while(self, step: While) -> None:
        loop, instructions = step.node.detail, self._code.instructions
        head, spare = len(instructions), self._code.named("spare")
        self._run(step.test)
        leave = self._elementwise(Op.COPY, spare, self._register(loop.running))
        self._run(step.body)
        for pair in zip(loop.carried, loop.updated, strict=True):
            old, new = map(self._register, pair)
            if old != new:
                self._elementwise(Op.COPY, old, new)
        self._go(self._elementwise(Op.COPY, spare, spare), head)
        self._go(leave, len(instructions))

    def _call(self, node: Node) -> None:
        """One operation stands in for another where it can, since each takes time to compile."""
        named, operands = self._code.named, list(map(self._register, node.args))
        if node.op == Op.OUTPUT:
            self._elementwise(Op.COPY, named(self._slots[node.detail]), *operands)
            return
        if lacking := self._lacking(node):
            raise TraceError(f"a stage that XLA interprets cannot {lacking}")
        result, spare, places = self._register(node), named("spare"), named(Op.ARANGE)
        size = node.args[0].size if node.args else 0
        match node.op:
            case Op.INPUT:
                self._elementwise(Op.COPY, result, named(self._slots[node.detail[0]]))
            case Op.TAKE:
                self._emit(_TAKE, result, operands, 0, size)
            case Op.SLICE:
                self._emit(_TAKE, result, [*operands, places], node.detail, node.detail + node.size)
            case Op.CONCAT:
                first, second = operands
                self._emit(_TAKE, spare, [second, places], -size, node.size - size)
                self._elementwise("join", result, first, spare, size=size)
            case Op.ROW:
                self._elementwise(Op.EQUAL, spare, places, operands[1])
                self._routine(Op.PRODUCT, node.detail.transposed(), result, operands[0], spare)
            case op if op in REDUCTIONS:
                alike = _ALIKE.get(op, op)
                operation = Operation(Op.MAX if alike == Op.MIN else alike, ((VECTORS, 0),))
                self._emit(operation, result, operands, alike == Op.MIN, size)
            case op if op in (Op.PLACE, Op.PATCH, Op.SOLVE):
                sizes = tuple((r.file, v.size) for r, v in zip(operands, node.args, strict=True))
                self._emit(Operation(op, sizes), result, operands)
            case op:
                self._routine(op, node.detail, result, *operands)

    def _lacking(self, node: Node) -> str | None:
        if node.op == Op.CONCAT and len(node.args) != 2:
            return "join other than two vectors"
        if node.op == Op.SLICE and self._files.get(node.args[0], VECTORS) != VECTORS:
            return "read a factor's `ok`"
        return f"use {node.op}" if node.op in ("rows_at", "running_total") else None

    def _routine(self, op: str, storage: Storage, result: Register, *operands: Register) -> None:
        (m, n), flipped, mode = storage.shape, storage.flipped, READINGS.index(storage.reading)
        if result.file == MATRICES:
            mode = mode if op == Op.SCALE else ENTRYWISE.index(op)
            operands = (operands[0], operands[2], operands[1]) if flipped else operands
            op, sizes, flipped = "entrywise", storage.stored_shape, False
        else:
            sizes = (n, m)
        shapes = ((MATRICES, 0), *((VECTORS, size) for size in sizes))[: len(operands)]
        self._emit(Operation(op, shapes, flipped), result, operands, mode)


def assembled(programs: tuple[Program, ...], batch: Batch, results: dict[str, Any]) -> Bytecode:
    vectors = [name for name in (*batch.arrays, *batch.numbers, *results) if name != "A"]
    code = Bytecode([Op.ARANGE, "spare", *dict.fromkeys(vectors)])
    assemblers = {
        program: _Assembler(code, program, batch.including({k: results[k] for k in program.reads}))
        for program in dict.fromkeys(programs)
    }
    values = (float(node.detail) for own in assemblers.values() for node in own.constants)
    code.constants = {repr(value): value for value in values}
    code.names += code.constants
    for program, assembler in assemblers.items():
        code.entries[program] = len(code.instructions)
        assembler.assemble()
    return code
