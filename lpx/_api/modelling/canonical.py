"""CVXPY's reduction of a model to tensors that are linear in its parameters."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from scipy import sparse

_NODES = cp.Problem, cp.Minimize, cp.Maximize, cp.Constraint, cp.Expression


class Canonical(NamedTuple):
    """Minimise c·x + offset subject to G x + g <= 0, with equality in the first rows.

    A tensor has a row for each number, and a column for each parameter's entry and then for 1.
    """

    # c and then the offset.
    objective: Any
    # The entries of G, in row-major order, and their positions.
    matrix: Any
    rows: Any
    columns: Any
    constants: Any
    equalities: int
    # By id: a constraint's rows, a variable's entries from x, and a parameter's from the columns.
    constraints: dict[int, Any]
    variables: dict[int, Any]
    parameters: dict[int, Any]


class _Reader(ConicSolver):  # type: ignore[misc]
    """CVXPY reduces a model for a solver. This one only takes what it is handed."""

    SUPPORTED_CONSTRAINTS = (cp.Zero, cp.NonNeg)
    REQUIRES_PARAM_TENSORS = True

    def name(self) -> str:
        return "LPX"

    def import_solver(self) -> None:
        pass

    def cite(self, data: Any) -> str:
        return ""

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        # Solvers' rows have one sign in every version. From 1.10, they come that way.
        if not problem.formatted:
            problem = self.format_constraints(problem, self.EXP_CONE_ORDER)
        return {"program": problem}, {}

    def solve_via_data(self, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError("lpx solves a CVXPY model through lpx.from_cvxpy")


def _reduced(objective: Any, constraints: list[Any]) -> tuple[Any, Any]:
    """On a new problem, so that the caller's keeps what it has cached."""
    with warnings.catch_warnings():
        # CVXPY's own reductions set this off.
        warnings.filterwarnings("ignore", "Reading from a sparse CVXPY expression")
        problem = cp.Problem(objective, constraints)
        data, chain, _ = problem.get_problem_data(_Reader(), enforce_dpp=True)
    return data.get("program"), chain


def _is_linear(part: Any) -> bool:
    try:
        is_constraint = isinstance(part, cp.Constraint)
        _reduced(*((cp.Minimize(0), [part]) if is_constraint else (part, [])))
    except cp.SolverError:
        return False
    return True


def _require(problem: Any, holds: Any, fault: str) -> None:
    parts = {"the objective": problem.objective}
    parts |= {f"constraints[{k}]": part for k, part in enumerate(problem.constraints)}
    for name, part in parts.items():
        if not holds(part):
            text = " ".join(str(part).split())
            raise ValueError(f"{name} {fault}: {text if len(text) < 200 else text[:200] + '...'}")


def _forget_memoised(problem: Any) -> None:
    """CVXPY pickles what it has memoised, in forms that its later versions cannot read."""
    waiting, seen = [problem], set()
    while waiting:
        if id(node := waiting.pop()) in seen:
            continue
        seen.add(id(node))
        for name in [name for name in tuple(vars(node)) if name.endswith("__cache__")]:
            vars(node).pop(name, None)
        for value in tuple(vars(node).values()):
            parts = value if isinstance(value, list | tuple) else [value]
            waiting += [part for part in parts if isinstance(part, _NODES)]


def _check(problem: Any) -> None:
    if not any(variable.size for variable in problem.variables()):
        raise ValueError("the problem has no variables")
    for variable in problem.variables():
        for kind in ("boolean", "integer"):
            if variable.attributes[kind]:
                raise ValueError(f"{variable.name()} is {kind}, and lpx solves only continuous LPs")
        if variable.attributes["PSD"] or variable.attributes["NSD"]:
            raise ValueError(f"{variable.name()} is semidefinite, so this is not a linear program")
        if not variable.is_dpp():
            raise ValueError(
                f"the bounds of {variable.name()} are not affine in the parameters (DPP)"
            )
    _require(
        problem,
        lambda part: not isinstance(part, cp.FiniteSet),
        "needs integer variables, and lpx solves only continuous LPs",
    )
    _require(
        problem,
        lambda part: not any(x.is_complex() for x in _leaves(part)),
        "is complex. Write it by its real and imaginary parts",
    )
    _require(problem, lambda part: part.is_dcp(), "is not convex by CVXPY's rules (DCP)")
    _require(
        problem,
        lambda part: part.is_dcp(dpp=True),
        "is not DPP, as its data is not affine in the parameters. Give each product, quotient or "
        "function of parameters a parameter of its own, and write bounds that hold parameters as "
        "constraints",
    )


def _leaves(part: Any) -> list[Any]:
    return [*part.variables(), *part.parameters(), *part.constants()]


def canonicalise(problem: Any) -> Canonical:
    if not isinstance(problem, cp.Problem):
        raise TypeError(f"problem must be a cvxpy.Problem, not {type(problem).__name__}")
    _forget_memoised(problem)
    _check(problem)
    # Attributes change how a leaf is stored. The rows of `leaf == 0` show how, and are then cut.
    leaves = [*problem.variables(), *problem.parameters()]
    probes = {leaf.id: cp.Zero(leaf) for leaf in leaves}
    try:
        program, chain = _reduced(problem.objective, [*problem.constraints, *probes.values()])
    except cp.SolverError as error:
        _require(problem, _is_linear, "does not reduce to a linear program")
        raise ValueError(f"the problem is not a continuous linear program: {error}") from None

    sizes = [constraint.size for constraint in program.constraints]
    places: dict[int, Any] = {}
    for constraint, end in zip(program.constraints, np.cumsum(sizes), strict=True):
        own = np.arange(end - constraint.size, end).reshape(constraint.shape, order="F")
        places.setdefault(constraint.id, own)
    renamed = chain.compose_constr_id_map()

    def rows_of(constraint: Any) -> Any:
        """In row-major order."""
        found = places[renamed.get(constraint.id, constraint.id)] if constraint.size else []
        return np.asarray(found, np.int64).reshape(constraint.shape, order="F").ravel()

    # Its rows run down the columns of -[G g].
    tensor, (m, n) = sparse.coo_array(program.A), (sum(sizes), program.x.size)
    stored = tensor.data != 0
    values, sources = -tensor.data[stored], tensor.col[stored]
    columns, rows = np.divmod(tensor.row[stored].astype(np.int64), m)
    width, in_G = tensor.shape[1], columns < n
    G = sparse.csr_array((values[in_G], (rows[in_G], columns[in_G])), (m, n))
    g = sparse.csr_array((values[~in_G], (rows[~in_G], sources[~in_G])), (m, width))

    kept = np.ones(m, bool)
    kept[np.concatenate([rows_of(probe) for probe in probes.values()])] = False
    number = np.cumsum(kept) - 1
    own = in_G & kept[rows]
    positions, entry = np.unique(number[rows[own]] * n + columns[own], return_inverse=True)
    entries = values[own], (entry, sources[own])
    return Canonical(
        sparse.csr_array(program.q),
        sparse.csr_array(entries, (len(positions), width)),
        positions // n,
        positions % n,
        g[kept],
        int(kept[: program.cone_dims.zero].sum()),
        {constraint.id: number[rows_of(constraint)] for constraint in problem.constraints},
        {leaf.id: G[rows_of(probes[leaf.id])] for leaf in problem.variables()},
        {leaf.id: g[rows_of(probes[leaf.id])] for leaf in problem.parameters()},
    )
