"""What every matrix routine does with a single entry."""

from itertools import cycle
from typing import NamedTuple

from lpx._core.primitives import DIAGONAL_SHIFT
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage


class Product(NamedTuple):
    """One of the products that are taken in one reading of a matrix."""

    storage: Storage
    out: Buffer
    vector: Buffer

    @classmethod
    def each(cls, storages: tuple[Storage, ...], buffers: tuple[Buffer, ...]) -> list["Product"]:
        """From their results, and then their vectors, which may be one for all."""
        return list(map(cls, storages, buffers[: len(storages)], cycle(buffers[len(storages) :])))


def entry(f: Function, storage: Storage, matrix: Buffer, at: Index) -> Value:
    return as_read(f, storage, f.load(matrix, at))


def as_read(f: Function, storage: Storage, value: Value) -> Value:
    constant = f.module.constant
    if storage.reading == "nonzero":
        return f.select(f.compare("une", value, constant(0.0)), constant(1.0), constant(0.0))
    return f.intrinsic("fabs", value) if storage.reading in ("abs", "terms") else value


def operand(f: Function, storage: Storage, value: Value) -> Value:
    """An entry of a product's vector."""
    return f.intrinsic("fabs", value) if storage.reading == "terms" else value


def shifted(f: Function, diagonal: Value) -> Value:
    return f.real("fmul", diagonal, f.module.constant(1 + DIAGONAL_SHIFT * f.module.eps))


def inverse_pivot(f: Function, pivot: Value, diagonal: Value) -> Value:
    """Zero for a pivot that is lost in rounding, which drops its row."""
    constant = f.module.constant
    usable = f.compare("ogt", pivot, f.real("fmul", diagonal, constant(f.module.eps)))
    return f.select(usable, f.real("fdiv", constant(1.0), pivot), constant(0.0))


def _scaled(f: Function, value: Value, of_row: Value, of_column: Value) -> Value:
    return f.real("fmul", f.real("fmul", value, of_row), of_column)


def _sifted(f: Function, value: Value, of_row: Value, of_column: Value) -> Value:
    size = f.intrinsic("fabs", value)
    least = f.select(f.compare("olt", of_row, of_column), of_row, of_column)
    return f.select(f.compare("ogt", size, least), size, f.module.constant(0.0))


# Functions of an entry, and of a number for its row and one for its column.
ENTRYWISE = {Op.SCALE: _scaled, Op.SIFT: _sifted}
