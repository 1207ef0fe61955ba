"""Solve MPS files, LP files and .npz batches."""

import argparse
import sys
from pathlib import Path

from lpx._api.progress import BAR_IF_SLOW, progress_bar
from lpx._api.solve import solve
from lpx._cli import common, formats
from lpx._core.coo import TooLargeError
from lpx._core.libraries import to_numpy
from lpx._data.problem import Problem
from lpx._data.solution import Solution, meaning_and_advice, status_counts, summary
from lpx._lp.status import Status

_MOST_LINES = 12
_EXIT_CODES = {Status.OPTIMAL: common.ALL_OPTIMAL}
_EXIT_CODES |= dict.fromkeys((Status.INFEASIBLE, Status.UNBOUNDED), common.NO_OPTIMUM)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Exit codes: 0 all optimal; 1 some proved infeasible or unbounded; 2 bad input; "
        "3 some invalid or not certified."
    )
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE")
    parser.add_argument("--json", action="store_true", help="print the results as JSON")
    parser.add_argument("-o", "--output", type=Path, help="write them to a .json or .npz file")
    parser.add_argument("--vertex", action="store_true", help="find a basic solution")
    parser.add_argument("--tol", type=float)
    parser.add_argument("--atol", type=float, default=0.0, help="a violation that is forgiven")
    parser.add_argument("--max-iter", type=int)
    common.add_solver_arguments(parser)


def _check_output(output: Path, files: list[Path]) -> None:
    """Before any work is done, so that none is lost."""
    if output.suffix.lower() not in formats.OUTPUT_SUFFIXES:
        raise ValueError(f"--output must end in .json or .npz, but is {output}")
    if output.suffix.lower() == ".npz" and len(files) > 1:
        raise ValueError("a .npz output holds one file's results: for several, use .json")
    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"--output {output} is not a file in a folder that exists")
    if output.exists() and any(file.exists() and output.samefile(file) for file in files):
        raise ValueError(f"--output {output} would overwrite an input")


def _details(problem: Problem, solution: Solution) -> list[str]:
    if problem.batch_shape:
        best = to_numpy(solution.objective)[to_numpy(solution.success)]
        spread = f"objectives from {best.min():.10g} to {best.max():.10g}" if best.size else ""
        residuals = [spread, f"worst residuals: {common.worst_residuals(solution)}"]
        return [summary(solution.status), *(residuals if best.size else [])]
    status = Status(int(solution.status))
    heading = f"{status.name} after {int(solution.iterations)} iterations"
    if status == Status.INFEASIBLE:
        return [heading, *solution.explain(problem).splitlines()]
    if status != Status.OPTIMAL:
        return [heading, meaning_and_advice(solution, status)]
    x = to_numpy(solution.x)
    names = problem.column_names or [f"x[{j}]" for j in range(len(x))]
    values = [f"  {name} = {value:.8g}" for name, value in zip(names, x, strict=True)]
    objective = f"objective {float(solution.objective):.10g}"
    return [heading, objective, f"residuals: {common.worst_residuals(solution)}", *values]


def _print_summary(path: Path, problem: Problem, solution: Solution) -> None:
    lines = _details(problem, solution)
    if (more := len(lines) - _MOST_LINES) > 1:
        lines[_MOST_LINES:] = [f"  and {more} more (see --json or --output)"]
    print(f"{path}: {common.describe(problem)}", *lines, sep="\n  ", flush=True)


def run(arguments: argparse.Namespace) -> int:
    if arguments.output:
        _check_output(arguments.output, arguments.files)
    options = common.solver_options(arguments)
    options |= {name: getattr(arguments, name) for name in ("vertex", "tol", "atol", "max_iter")}
    solved, files = [], arguments.files
    silent = arguments.json and len(files) > 1 and sys.stderr.isatty()
    with progress_bar(silent and BAR_IF_SLOW, len(files), "file") as advance:
        for path in files:
            try:
                problem = formats.read_problem(path)
            except common.USER_ERRORS as error:
                common.complain(error)
                continue
            try:
                solved.append((path, problem, solve(problem, **options)))
            except TooLargeError as error:
                common.complain(ValueError(f"{path}: {error}"))
                continue
            if not arguments.json:
                _print_summary(*solved[-1])
            if advance:
                advance(1)
    if arguments.json and solved:
        sys.stdout.write(formats.as_json(solved))
    if len(solved) < len(files):
        if arguments.output:
            common.complain(ValueError(f"{arguments.output} was not written, as an input failed"))
        return common.BAD_INPUT
    if arguments.output:
        formats.write_results(arguments.output, solved)
    statuses = {status for *_, solution in solved for status in status_counts(solution.status)}
    return max((_EXIT_CODES.get(status, common.UNCERTIFIED) for status in statuses), default=0)
