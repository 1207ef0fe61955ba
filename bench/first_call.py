"""Whole scripts, each in a new process, with compiling and loading on the clock."""

from bench.timing import in_new_process, report, table, timed, use_one_core

use_one_core()

import argparse
import json
import os
import subprocess
import sys
import tempfile
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median

import numpy as np
from scipy import optimize

import lpx
from bench import peers, workloads
from bench.contest import contest, rivals
from bench.peers.forms import each_lp

_REPEATS, _NEW_SHAPE = 5, (11, 31, 5000)
_THREE_SHAPES = (12, 35, 5000), (13, 38, 5000), (8, 23, 5000)
_COMMAND_WITH_ITS_PEAK = """
from bench.timing import peak_megabytes
from lpx._cli.main import main
assert main() == 0
print(peak_megabytes())
"""


def _linprog(solver):
    return lpx.linprog if solver == "lpx" else optimize.linprog


def _peer(name, lps):
    run = peers.COLD[name](lps)
    return lambda: np.array(run()).tolist()


def _polytope_lps():
    lps = []
    for call in workloads.assorted_polytopes(1000):
        limits = (-np.inf, call["b_ub"]), (-np.inf, np.inf)
        lps += each_lp(workloads.problem_fields(call["c"], call["A_ub"], *limits))
    return lps


def _fastest_peer(lps):
    return contest(lps, {}, ({}, rivals()[1]))[1].name


def loop_over_polytopes(solver):
    if solver in peers.COLD:
        return _peer(solver, _polytope_lps())
    calls, linprog = workloads.assorted_polytopes(1000), _linprog(solver)
    return lambda: [linprog(**call).fun for call in calls]


def each_polytope(solver):
    if solver != "lpx":
        return loop_over_polytopes(solver)
    calls = workloads.assorted_polytopes(1000)

    def run():
        problems = [lpx.Problem(v["c"], v["A_ub"], -np.inf, v["b_ub"], -np.inf) for v in calls]
        return [float(solution.objective) for solution in lpx.solve_each(problems, threads=1)]

    return run


def polytope_package(solver):
    """Reduces, intersects and subtracts random polytopes, by way of about a thousand LPs."""
    import polytope

    polytope.solvers.default_solver = "scipy"
    polytope.solvers.optimize = argparse.Namespace(linprog=_linprog(solver))
    calls = [call for call in workloads.assorted_polytopes(100) if len(call["c"]) == 3][:10]

    def run():
        bodies = [polytope.reduce(polytope.Polytope(v["A_ub"], v["b_ub"])) for v in calls]
        common = [first.intersect(second) for first, second in pairwise(bodies)]
        return [float(body.chebR) for body in common] + [len(bodies[0].diff(bodies[1]))]

    return run


def batch_of_a_new_shape(solver, shape=_NEW_SHAPE):
    fields = workloads.random_standard(*shape)
    if solver != "lpx":
        return _peer(solver, each_lp(fields))
    return lambda: lpx.solve(lpx.Problem(**fields), threads=1).objective.tolist()


_SCRIPTS = {
    loop_over_polytopes: "`linprog` over 1,000 assorted polytopes",
    each_polytope: "`solve_each` on the same",
    polytope_package: "The `polytope` package",
    batch_of_a_new_shape: "5,000 LPs of 11 × 31",
}


def _matches():
    """SciPy is what `linprog` replaces. The other peers need a script that is written for them."""
    on_polytopes = _fastest_peer(_polytope_lps())
    return [
        (loop_over_polytopes, "SciPy"),
        (polytope_package, "SciPy"),
        (loop_over_polytopes, on_polytopes),
        (each_polytope, on_polytopes),
        (batch_of_a_new_shape, _fastest_peer(each_lp(workloads.random_standard(*_NEW_SHAPE)))),
    ]


def _row(title, script, peer, warm_cache):
    def run(solver, cache):
        return in_new_process("bench.first_call", script.__name__, solver, LPX_CACHE_DIR=cache)

    rounds = []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as empty:
            runs = [run(peer, ""), run("lpx", warm_cache), run("lpx", empty)]
        for _, answers in runs[1:]:
            np.testing.assert_allclose(answers, runs[0][1], rtol=1e-6, atol=1e-6)
        rounds.append([seconds for seconds, _ in runs])
    theirs, warm, cold = map(median, zip(*rounds, strict=True))
    return [title, peer, theirs, warm, theirs / warm, cold, theirs / cold]


def _third_shape():
    """Each in a new process, with a cache that starts empty."""
    peer, rounds = _fastest_peer(each_lp(workloads.random_standard(*_THREE_SHAPES[-1]))), []
    for _ in range(_REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            run = partial(in_new_process, "bench.first_call", "batch_of_a_new_shape")
            runs = [run("lpx", *shape, LPX_CACHE_DIR=cache) for shape in _THREE_SHAPES]
        runs.append(run(peer, *_THREE_SHAPES[-1]))
        np.testing.assert_allclose(runs[-2][1], runs[-1][1], rtol=1e-6, atol=1e-6)
        rounds.append([seconds for seconds, _ in runs])
    *own, theirs = map(median, zip(*rounds, strict=True))
    shapes = [f"{m} × {n}, s" for m, n, _ in _THREE_SHAPES]
    return table(
        [*shapes, "Peer on the third", "Peer, s", "Ratio"], [[*own, peer, theirs, theirs / own[-1]]]
    )


def _solving_a_file(columns, folder, cache):
    rng, path = np.random.default_rng(0), Path(folder, f"{columns}.mps")
    A = rng.random((100, columns)) * (rng.random((100, columns)) < 0.1)
    lpx.write_mps(lpx.Problem(rng.random(columns), A, A.mean(axis=1)), path)
    command = [sys.executable, "-c", _COMMAND_WITH_ITS_PEAK, "solve", path]
    options = {"env": os.environ | {"LPX_CACHE_DIR": cache}, "check": True, "capture_output": True}
    seconds, done = min(timed(lambda: subprocess.run(command, **options)) for _ in range(3))
    return [
        f"100 × {columns:,}",
        path.stat().st_size / 1e6,
        seconds,
        float(done.stdout.split()[-1]),
    ]


def _measure(name, argument, *shape):
    scripts = {script.__name__: script for script in _SCRIPTS}
    return timed(scripts[name](argument, *[tuple(map(int, shape))] * bool(shape)))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", nargs="*", help=argparse.SUPPRESS)
    if script := parser.parse_args().script:
        print(json.dumps(_measure(*script)))
        return
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-m", "lpx", "cache", "warm"]
        subprocess.run(command, env=os.environ | {"LPX_CACHE_DIR": cache}, check=True)
        rows = [_row(_SCRIPTS[script], script, peer, cache) for script, peer in _matches()]
        files = [_solving_a_file(columns, cache, cache) for columns in (2000, 20_000)]
    header = ["Script", "Peer", "Peer, s", "lpx, s", "Ratio", "With an empty cache, s", "Ratio"]
    of_files = table(["`lpx solve`", "File, MB", "Seconds", "Peak MB"], files)
    report("first_call", f"{table(header, rows)}\n{_third_shape()}\n{of_files}")


if __name__ == "__main__":
    main()
