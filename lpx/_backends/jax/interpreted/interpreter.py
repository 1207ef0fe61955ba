"""Run bytecode inside XLA, which then compiles each kind of operation once, not each use."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lpx._backends.jax.interpreted.bytecode import (
    COLUMN_FACTORS,
    FILES,
    HALT,
    MATRICES,
    MOST_OPERANDS,
    ROW_FACTORS,
    VECTORS,
    Bytecode,
    Instruction,
    Operation,
)
from lpx._backends.jax.interpreted.instructions import computed
from lpx._backends.jax.ops import JaxOps, entry_of
from lpx._backends.portable.ops import DenseMatrix
from lpx._core.primitives import Array
from lpx._core.program import Results

# The number of the next instruction, and the files.
State = tuple[Array, list[Any]]
_write = partial(jax.lax.dynamic_update_index_in_dim, axis=0, allow_negative_indices=False)


class Interpreter:
    def __init__(self, xp: JaxOps, code: Bytecode) -> None:
        self._xp, self._code = xp, code
        rows = [(*row[:-1], *row.operands) for row in code.instructions]
        width = len(Instruction._fields) - 1 + MOST_OPERANDS
        self._table = np.array([row + (0,) * (width - len(row)) for row in rows], np.int32)

    def floats_per_member(self, shape: tuple[int, int]) -> int:
        (m, n), count = shape, self._code.registers
        sizes = {VECTORS: self._code.width, MATRICES: m * n, ROW_FACTORS: m * m}
        return sum(count[file] * sizes.get(file, n * n) for file in FILES)

    def run(self, entry: Array, inputs: Results, earlier: Results) -> Results:
        """The results after the program that starts at that instruction."""
        code, members = self._code, len(next(iter(earlier.values())))

        def serve_each_file(state: State) -> State:
            # A branch that held a file's update would copy the whole file.
            for file in filter(code.operations.__getitem__, FILES):
                is_turn = partial(self._is_turn, file)
                state = jax.lax.while_loop(is_turn, partial(self._step, file), state)
            return state

        start = entry, self._files(inputs | earlier, members)
        files = jax.lax.while_loop(lambda s: ~self._is_turn(HALT, s), serve_each_file, start)[1]
        return {
            name: files[VECTORS][code.named(name).number, :, : values.shape[-1]]
            for name, values in earlier.items()
        }

    def _files(self, inputs: Results, members: int) -> list[Any]:
        code, A = self._code, inputs["A"]
        matrices = jnp.broadcast_to(A, (code.registers[MATRICES], members, *A.shape[1:]))
        sides = {ROW_FACTORS: matrices[0], COLUMN_FACTORS: matrices[0].mT}
        return [
            self._vectors(inputs, members),
            matrices,
            *map(self._factors, sides, sides.values()),
        ]

    def _vectors(self, inputs: Results, members: int) -> Array:
        xp, code = self._xp, self._code
        constants = jnp.array([list(code.constants.values())], xp.dtype)
        given = inputs | {"arange": xp.arange(code.width), "spare": xp.zeros(members, 1)}
        parts = [given[name] for name in code.names if name not in code.constants]
        # One gather fills every register from these, laid end to end.
        sizes = np.ones((code.registers[VECTORS], 1), int)
        sizes[: len(parts), 0] = [part.shape[-1] for part in parts]
        places = np.cumsum(sizes)[:, None] - sizes + np.minimum(np.arange(code.width), sizes - 1)
        joined = xp.concat([*parts, constants]).T
        return joined.at[places.astype(np.int32)].get(mode="clip", wrap_negative_indices=False).mT

    def _factors(self, file: int, values: Array) -> Any:
        one, count = self._xp.full(1, 1.0), self._code.registers[file]

        def factor(values: Array) -> Any:
            return DenseMatrix(values, self._xp).factor_gram(one, one).solve

        shapes = jax.eval_shape(factor, values) if count else ()
        return jax.tree.map(lambda part: jnp.zeros((count, *part.shape), part.dtype), shapes)

    def _instruction(self, at: Array) -> Instruction:
        row = entry_of(self._table, at)
        return Instruction._make([*row[:-MOST_OPERANDS], tuple(row[-MOST_OPERANDS:])])

    def _is_turn(self, file: int, state: State) -> Array:
        return entry_of(self._table[:, 0], state[0]) == file

    def _step(self, file: int, state: State) -> State:
        (at, files), instruction = state, self._instruction(state[0])
        branches = [partial(self._operate, file, own) for own in self._code.operations[file]]
        value = jax.lax.switch(instruction.operation, branches, at, files)
        changed = jax.tree.map(partial(_write, index=instruction.result), files[file], value)
        following = instruction.following
        if file == VECTORS:
            following = jnp.where((following > at) & value[:, 0].any(), at + 1, following)
        return following, [*files[:file], changed, *files[file + 1 :]]

    def _operate(self, file: int, operation: Operation, at: Array, files: list[Any]) -> Any:
        operands, instruction = [], self._instruction(at)
        for number, (home, size) in zip(instruction.operands, operation.operands, strict=False):
            value = jax.tree.map(partial(entry_of, index=number), files[home])
            if home == VECTORS and (size or file == MATRICES):
                value = value[:, :size] if size else value[:, :1, None]
            operands.append(value)
        value = computed(self._xp, operation, instruction, *operands)
        return self._widened(value) if file == VECTORS else value

    def _widened(self, vector: Array) -> Array:
        (members, size), width = vector.shape, self._code.width
        vector = vector if size == 1 else jnp.pad(vector, ((0, 0), (0, width - size)))
        return jnp.broadcast_to(vector, (members, width))
