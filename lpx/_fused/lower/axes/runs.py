"""The part of a sparse product that lies in runs: a row's entries in consecutive columns.

Dense columns beside an identity give such rows, which are read a register at a time.
"""

from lpx._fused.lower.axes.vectors import across, elements
from lpx._fused.lower.entries import Product, as_read, operand
from lpx._fused.lower.ir import Buffer, Function, Index, Value
from lpx._fused.trace.operations import Op
from lpx._fused.trace.storage import Storage


def _load(f: Function, vector: Buffer, at: Index) -> Value:
    return f.value(f"load {f.module.real}, ptr {f.at(elements(vector), at).pointer}, align 1")


def _store(f: Function, vector: Buffer, at: Index, value: Value) -> None:
    f.do(f"store {f.module.real} {value}, ptr {f.at(elements(vector), at).pointer}, align 1")


def add_products(
    f: Function, storages: tuple[Storage, ...], matrix: Buffer, *buffers: Buffer
) -> None:
    each, table, module = Product.each(storages, buffers), f.table("runs"), f.module
    zero, flipped = module.constant(0.0), storages[0].flipped
    with f.loop(1, f.lookup(table, 0), 4) as run:
        row, first, column, length = (f.lookup(table, f.plus(run.index, k)) for k in range(4))
        with f.loop(0, length, module.lanes, [zero] * len(each), surely=True) as j:
            inside = f.compare("olt", module.lane_numbers(), f.as_real(f.minus(length, j.index)))
            values, at = _load(f, matrix, f.plus(first, j.index)), f.plus(column, j.index)
            for k, own in enumerate(each):
                factor = f.load(elements(own.vector), row) if flipped else _load(f, own.vector, at)
                before = _load(f, own.out, at) if flipped else j.values[k]
                terms = as_read(f, own.storage, values), operand(f, own.storage, factor)
                j.values[k] = f.select(inside, f.add_product(before, *terms), before)
                if flipped:
                    _store(f, own.out, at, j.values[k])
        for own, total in zip([] if flipped else each, j.values, strict=False):
            out = elements(own.out)
            f.store(out, row, f.real("fadd", f.load(out, row), across(f, Op.SUM, total)))
