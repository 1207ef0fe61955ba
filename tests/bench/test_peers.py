"""A peer that is driven wrongly drops out of the benchmark, and flatters lpx."""

import math
import os
import time

import numpy as np
import pytest

from tests.support.needs import need
from tests.support.reference import highs

for module in ("clarabel", "daqp", "manylp", "piqp", "swiglpk"):
    need(module)

from bench import contest, peers, workloads  # noqa: E402
from bench.peers.forms import each_lp  # noqa: E402

PEERS = peers.KEPT | peers.BATCHED | peers.COLD | {"stepwise": peers.STEPWISE["manylp"]}


def one_column_varies():
    (base, rows, columns, values), rest = workloads.generated_efficiency(12)
    A = np.repeat(base[None], 12, axis=0)
    A[:, rows, columns] = values
    return workloads.problem_fields(rest["c"], A, (-np.inf, rest["row_upper"]), (0, np.inf))


BATCHES = [
    workloads.hull_membership(30, 3, 12),
    workloads.support_function(12, 3, 12),
    workloads.random_standard(4, 9, 12),
    one_column_varies(),
]


@pytest.mark.parametrize("name", PEERS)
def test_each_peer_is_right_wherever_it_applies(name):
    runs = [(PEERS[name](each_lp(fields)), highs(fields)[1]) for fields in BATCHES]
    assert any(run for run, _ in runs) and np.isinf(runs[0][1]).any()
    for run, truth in runs:
        for _ in range(2 * bool(run)):
            np.testing.assert_allclose(run(), truth, rtol=1e-5, atol=1e-5)


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_contest_passes_over_wrong_peers_and_stops_a_stall(monkeypatch):
    lps, truth = each_lp(BATCHES[2]), highs(BATCHES[2])[1]

    def answering(objectives, seconds):
        return lambda: time.sleep(seconds) or objectives

    monkeypatch.setattr(contest, "LIMIT_SECONDS", 1.0)
    field = {"wrong": lambda _: answering(truth + 1, 0), "right": lambda _: answering(truth, 0.01)}
    calls = {"stalls": answering(truth, 60), "errs": answering(truth + 1, 0)}
    (stalled, erring), peer = contest.contest(lps, calls, (field, {}))
    assert peer.name == "right" and erring.wrong == 1 and contest.ratio(peer, erring) is None
    assert stalled.seconds == math.inf and stalled.text() == "no answer in 1 s"
