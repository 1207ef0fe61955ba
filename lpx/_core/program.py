"""The contract between algorithms and engines: programs that map over a batch."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self, runtime_checkable

from lpx._core.coo import CooMatrix
from lpx._core.effort import Effort, FactorSize
from lpx._core.libraries import library_of, readable
from lpx._core.patching import PATCH_VALUES
from lpx._core.primitives import Array, Mask, Ops
from lpx._core.sizes import Length, evaluate

Results = dict[str, Array]
# From changes in the inputs to those in the results, of which only the named ones are needed.
Derivative = Callable[[Results, tuple[str, ...]], Results]


@dataclass(frozen=True)
class Batch:
    """Arrays whose leading axes broadcast to `shape`, and numbers common to all members.

    The matrix is called "A", and may be `CooMatrix`. Every other array is a vector.
    """

    shape: tuple[int, ...]
    dtype: Any
    arrays: dict[str, Array]
    numbers: dict[str, Any]
    on_cpu: bool = True
    # A GPU's kernel follows a processor's plan, but no plan may wait to read the device's values.
    in_gpu_kernel: bool = False
    # NumPy's originals of arrays that have been copied to a device.
    originals: Mapping[str, Array] = field(default_factory=dict, repr=False)
    # Arrays whose values a plan may not assume, since derivatives are taken by them.
    hidden: tuple[str, ...] = ()
    # Whether its programs may use a sparse LU, which only a processor's kernels have.
    may_use_lu: bool = False
    # Where they may also use a sparse LDLᵀ, how large it would be.
    factor_size: Callable[["Batch"], FactorSize] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, arrays: dict[str, Array], numbers: dict[str, Any]) -> Self:
        leading = [tuple(array.shape[: -own_axes(name)]) for name, array in arrays.items()]
        return cls(broadcast_shapes(leading), arrays["A"].dtype, arrays, numbers)

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    @property
    def matrix_shape(self) -> tuple[int, int]:
        rows, columns = self.arrays["A"].shape[-2:]
        return rows, columns

    @property
    def sizes(self) -> dict[str, int]:
        """The values of the named lengths."""
        (m, n), patch = self.matrix_shape, self.arrays.get(PATCH_VALUES)
        return {"rows": m, "columns": n, "patches": 0 if patch is None else patch.shape[-1]}

    @property
    def shares_matrix(self) -> bool:
        return all(self.is_shared(name) for name in ("A", PATCH_VALUES) if name in self.arrays)

    @property
    def floats_per_member(self) -> int:
        """Of the inputs that members do not share. At least one."""
        return 1 + sum(math.prod(self.own_shape(k)) for k in self.arrays if not self.is_shared(k))

    def sized(self, lengths: Mapping[str, Length]) -> dict[str, int]:
        sizes = self.sizes
        return {name: evaluate(length, sizes) for name, length in lengths.items()}

    def for_gpu_kernel(self) -> Self:
        return replace(self, on_cpu=False, in_gpu_kernel=True, may_use_lu=False)

    def values_of(self, name: str) -> Array | None:
        """An array in a form that a plan may read now, if there is one."""
        array = self.arrays[name]
        if name in self.hidden:
            return None
        if isinstance(array, CooMatrix) or not self.in_gpu_kernel:
            return readable(array)
        return array if library_of(array) == "numpy" else self.originals.get(name)

    def densified(self) -> Self:
        A = self.arrays["A"]
        return self.including({"A": A.toarray()}) if isinstance(A, CooMatrix) else self

    def leading_shape(self, name: str) -> tuple[int, ...]:
        """An array's batch axes, padded with ones to the batch's rank."""
        leading = tuple(self.arrays[name].shape[: -own_axes(name)])
        return (1,) * (len(self.shape) - len(leading)) + leading

    def own_shape(self, name: str) -> tuple[int, ...]:
        return tuple(self.arrays[name].shape[-own_axes(name) :])

    def is_shared(self, name: str) -> bool:
        return name in self.arrays and all(length == 1 for length in self.leading_shape(name))

    def with_full_rank(self) -> Self:
        """Every array gets all the batch's axes, so that one more can be put before them."""
        rank = len(self.shape)
        arrays = {k: a for k, a in self.arrays.items() if not isinstance(a, CooMatrix)}
        return self.including(
            {k: a[(None,) * (rank + own_axes(k) - a.ndim)] for k, a in arrays.items()}
        )

    def of_one(self, arrays: dict[str, Array]) -> Self:
        """One member, with no limit on its steps."""
        return replace(self, shape=(), arrays=arrays, numbers=self.numbers | {"max_iter": math.inf})

    def without(self, prefix: str) -> Self:
        return replace(
            self, arrays={k: a for k, a in self.arrays.items() if not k.startswith(prefix)}
        )

    def including(self, arrays: Mapping[str, Array]) -> Self:
        return replace(self, arrays={**self.arrays, **arrays})


def own_axes(name: str) -> int:
    return 2 if name == "A" else 1


def broadcast_shapes(shapes: list[tuple[int, ...]]) -> tuple[int, ...]:
    """Raises ValueError if the shapes do not broadcast."""
    distinct = set(shapes) - {()}
    if len(distinct) < 2:
        return distinct.pop() if distinct else ()
    rank = max(map(len, shapes))
    padded = [(1,) * (rank - len(shape)) + tuple(shape) for shape in shapes]
    axes = [set(lengths) - {1} for lengths in zip(*padded, strict=True)]
    if any(len(lengths) > 1 for lengths in axes):
        raise ValueError("shapes do not broadcast")
    return tuple(lengths.pop() if lengths else 1 for lengths in axes)


class Program(Hashable, Protocol):
    """One member's computation. It holds no shape, and is compiled once for each equal program.

    Of several programs, the first runs on every member. Each later one runs on the members
    that it `selects`, sees the earlier results that it `reads`, and replaces its outputs.
    A result is zero until a program writes it.
    """

    @property
    def title(self) -> str:
        """What the log calls it."""

    @property
    def outputs(self) -> dict[str, Length]:
        """The length of each result, in terms of `ROWS` and `COLUMNS`."""

    def length_of(self, name: str) -> Length:
        """Likewise for an input."""

    def general(self) -> "Program":
        """The same computation, assuming nothing of the inputs' values."""

    @property
    def reads(self) -> tuple[str, ...]: ...

    @property
    def best_shared(self) -> tuple[str, ...]:
        """Inputs on which so much depends that their sharing must never be ignored."""

    @property
    def is_preliminary(self) -> bool:
        """Whether most members go on to a later program that reads its vectors."""

    @property
    def is_rare(self) -> bool:
        """Whether most batches give it no member, so that it had better be quick to compile."""

    def effort(self, shape: tuple[int, int]) -> Effort: ...

    def most_steps(self, shape: tuple[int, int], numbers: Mapping[str, Any]) -> float: ...

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask: ...

    def unfinished(self, results: Results) -> Mask:
        """The members that it has left without an answer."""

    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results: ...


def all_outputs(programs: tuple[Program, ...]) -> dict[str, Length]:
    return {name: size for program in programs for name, size in program.outputs.items()}


class Plan(Hashable, Protocol):
    """What one call runs: programs in order, each of which is then called a stage."""

    @property
    def unreported(self) -> tuple[str, ...]:
        """Results that only pass between its programs."""

    def specialised(self, batch: Batch) -> "Plan":
        """The same plan, holding what can now be read of the values, for when they are hidden."""

    def set_up(self, batch: Batch, run: "Run") -> Batch:
        """With the further inputs that its programs will want, which `run` works out once."""

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        """May specialise them on those of the batch's values that can be read."""


Run = Callable[[Plan, Batch], Results]


@runtime_checkable
class Differentiable(Plan, Protocol):
    """A plan whose results have derivatives."""

    @property
    def differentiable(self) -> tuple[str, ...]:
        """The results that have one."""

    @property
    def read_by_derivatives(self) -> tuple[str, ...]:
        """The results that `linearised` takes, as far as there are any such."""

    def with_every_result(self) -> Plan:
        """The same plan, for a caller who may yet ask for a derivative."""

    def for_derivatives(self) -> Plan:
        """The same results, and all else that their derivative reads."""

    def has_derivative(self, results: Results) -> Mask: ...

    def linearised(self, xp: Ops, inputs: Results, results: Results) -> Derivative:
        """The linear map from changes in the inputs to changes in the results that have any."""


@runtime_checkable
class Widening(Plan, Protocol):
    """A plan that takes its doubtful float32 members on to float64, where the device has that."""

    def by_precision(self, batch: Batch) -> tuple[Plan | None, Plan]:
        """What to run on every member, if anything, and then on those left, in float64."""

    def needs_double(self, results: Results, numbers: Mapping[str, Any]) -> Mask: ...


def reported_outputs(plan: Plan, batch: Batch) -> dict[str, Length]:
    sizes = all_outputs(plan.programs(batch))
    return {name: size for name, size in sizes.items() if name not in plan.unreported}


class SingleProgram(ABC):
    """A plan that is one program, with no derivative."""

    reads: tuple[str, ...] = ()
    unreported: tuple[str, ...] = ()
    best_shared: tuple[str, ...] = ()
    is_preliminary = is_rare = False

    @property
    @abstractmethod
    def outputs(self) -> dict[str, Length]: ...

    @abstractmethod
    def length_of(self, name: str) -> Length: ...

    @abstractmethod
    def __call__(self, xp: Ops, inputs: Mapping[str, Any]) -> Results: ...

    @property
    def title(self) -> str:
        return type(self).__name__.lower()

    def unfinished(self, results: Results) -> Mask:
        return False

    def general(self) -> Program:
        return self

    def effort(self, shape: tuple[int, int]) -> Effort:
        return Effort(pivots=sum(shape))

    def most_steps(self, shape: tuple[int, int], numbers: Mapping[str, Any]) -> float:
        return 1000.0

    def selects(self, results: Results, numbers: Mapping[str, Any]) -> Mask:
        return False

    def specialised(self, batch: Batch) -> Plan:
        return self

    def set_up(self, batch: Batch, run: Run) -> Batch:
        return batch

    def programs(self, batch: Batch) -> tuple[Program, ...]:
        return (self,)


@dataclass(frozen=True)
class EngineOptions:
    """What the caller asks of an engine. None of it changes an answer but by rounding."""

    engine: str = "auto"
    threads: int | None = None
    # Told how many more members are through their first program.
    advance: Callable[[int], None] | None = None
    # For a float type: a plan, a small batch of NumPy's arrays, and some of its scalar results.
    known_answers: Callable[[Any], tuple[Plan, Batch, Results]] | None = None
    # Results whose vectors of NaN the caller will fill in, so that an engine may leave them out.
    unfilled: tuple[str, ...] = ()
