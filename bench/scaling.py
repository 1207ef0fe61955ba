"""How time and memory grow with the batch and with the problem, on one core."""

from bench.timing import best_time, peak_megabytes, report, table, timed, use_one_core

use_one_core()

import tracemalloc
from functools import partial

import lpx
from bench import workloads
from bench.contest import contest, in_one_call, ratio, rivals
from bench.peers.forms import each_lp


def by_batch_size():
    whole, rows = lpx.Problem(**workloads.random_standard(10, 30, 1_000_000)), []
    for count in (10, 100, 1000, 10_000, 100_000, 1_000_000):
        solve = partial(lpx.solve, whole[:count], engine="fused")
        solve()
        tracemalloc.start()
        solution = solve()
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert solution.success.all()
        del solution
        rows.append([f"{count:,}", 1e6 * best_time(solve) / count, (peak - held) / 1e6])
    return table(["10 × 30 LPs", "µs per LP", "MB beyond inputs and outputs"], rows)


def by_problem_size():
    dense = [(100, 300, 16), (250, 750, 8), (500, 1500, 2)]
    families = [("dense", workloads.random_standard(*size)) for size in dense]
    families += [("grid paths", workloads.grid_paths(side, 64)) for side in (10, 16, 32)]
    rows = []
    for family, fields in families:
        lps, size = each_lp(fields), " × ".join(map(str, fields["A"].shape[-2:]))
        (own,), peer = contest(lps, {"lpx": partial(in_one_call, fields)}, rivals())
        ours, theirs = (timing.text(1e6 / len(lps)) for timing in (own, peer))
        rows.append([f"{len(lps)} {family} {size}", ours, peer.name, theirs, ratio(peer, own)])
    return table(["LPs", "lpx, µs", "Fastest peer", "Peer, µs", "Ratio"], rows)


def efficiency_scores(units=10_000):
    patch, rest = workloads.generated_efficiency(units)
    problem = lpx.Problem(A=lpx.Patched(*patch), **rest)
    before = peak_megabytes(reset=True)
    seconds, solution = timed(lambda: lpx.solve(problem, keep=()))
    assert solution.success.all() and abs(solution.objective.max() - 1) < 1e-8
    megabytes = peak_megabytes() - before
    return f"{units:,} efficiency scores: {seconds:.1f} s, and {megabytes:.0f} MB more.\n"


if __name__ == "__main__":
    report("scaling", "\n".join([efficiency_scores(), by_problem_size(), by_batch_size()]))
