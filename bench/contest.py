"""Time lpx beside its peers, with every answer checked.

Each solver has a process of its own, forked from this one, so that one which stalls can be stopped.
They run one at a time, and take turns, so that a slow spell of the machine falls on all.
"""

import math
import multiprocessing
import os
import signal
import sys
import warnings
from contextlib import suppress
from functools import partial
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from scipy import sparse

import lpx
from bench import peers
from bench.peers import highs
from bench.timing import cell, timed
from lpx._backends.numpy import sparsity

LIMIT_SECONDS = 40.0
_PREPARING_SECONDS = 120.0
_MOST_SAMPLED, _LEAST_SAMPLED, _SAMPLED_ENTRIES = 256, 16, 30_000
# A peer is stopped past this multiple of the best time so far.
_NEAR = 1.4
_MOST_TURNS, _SECONDS_FOR_TURNS = 40, 6.0
# A peer counts unless more than this share of its objectives is wrong or missing.
_MOST_ASTRAY = 0.05


class Timing(NamedTuple):
    name: str
    # For all the LPs, in its best run. Infinite if it gave no answer, and then `failure` says why.
    seconds: float
    failure: str = ""
    # The shares of its objectives that are wrong, and that it gave up on.
    wrong: float = 0.0
    missing: float = 0.0

    def text(self, unit=1.0):
        if self.seconds == math.inf:
            return self.failure
        faults = {"wrong": self.wrong, "given up": self.missing}
        remarks = [f" ({100 * share:.2g}% {fault})" for fault, share in faults.items() if share]
        return cell(self.seconds * unit) + "".join(remarks)


def ratio(peer, own):
    """The peer's time over lpx's, or all that is known of it."""
    if own.seconds < math.inf:
        return None if own.wrong else peer.seconds / own.seconds
    return f"under {peer.seconds / LIMIT_SECONDS:.1g}" if own.failure.startswith("no") else None


def mean_of(ratios):
    known = [value for value in ratios if isinstance(value, float)]
    which = "" if len(known) == len(ratios) else f" of the {len(known)} that lpx answers"
    return f"Geometric mean{which}: {cell(geometric_mean(known)) if known else 'none'}."


def proved(solution):
    """A solution's objectives, with NaN where it makes no claim."""
    status = np.asarray(solution.status)
    return np.where((status == 0) | (status == 2) | (status == 3), solution.objective, np.nan)


def in_one_call(fields, **options):
    """The call that the docs show. Work on a sparsity pattern is not kept from an earlier run."""
    sparsity._with_tables.cache_clear()
    return proved(lpx.solve(lpx.Problem(**fields), **options))


def _serve(prepare, connection):
    # A peer may start processes of its own, which are stopped with it.
    os.setpgid(0, 0)
    warnings.simplefilter("ignore")
    try:
        connection.send(bool(run := prepare()))
        while connection.recv():
            seconds, objectives = timed(run)
            connection.send((seconds, np.atleast_1d(np.asarray(objectives, float))))
    except Exception as error:
        connection.send(f"{type(error).__name__}: {error}")


class _Entrant:
    """`prepare()` gives the function to time, as a peer does. It solves `share` of the LPs."""

    def __init__(self, name, prepare, wrong_share, share=1.0):
        self.timing, self.share, self._wrong_share = Timing(name, math.inf), share, wrong_share
        context = multiprocessing.get_context("fork")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(prepare, theirs))
        self._process.start()
        theirs.close()
        if not self._reply(_PREPARING_SECONDS):
            self.stop()

    def _reply(self, limit):
        try:
            reply = self._connection.recv() if self._connection.poll(limit) else None
        except EOFError:
            reply = "it crashed"
        if reply is not None and not isinstance(reply, str):
            return reply
        failure = f"no answer in {limit:.3g} s"
        if reply:
            print(f"  {self.timing.name}: {reply:.200}", file=sys.stderr)
            failure = "refused as too large" if reply.startswith("TooLarge") else "failed"
        self.timing = self.timing._replace(failure=failure)
        self.stop()
        return None

    @property
    def is_running(self):
        return not self._connection.closed

    def run(self, limit):
        if not self.is_running:
            return
        self._connection.send(True)
        if reply := self._reply(limit):
            (seconds, objectives), before = reply, self.timing
            self.timing = before._replace(
                seconds=min(before.seconds, seconds / self.share),
                wrong=max(before.wrong, self._wrong_share(objectives)),
                missing=max(before.missing, np.isnan(objectives).mean()),
            )

    def stop(self):
        if self.is_running:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.join()
            self._connection.close()


def rivals(one_at_a_time=False, vectorised=False):
    """The peers that are timed on all the LPs, and those that are timed on a sample."""
    if one_at_a_time:
        return peers.KEPT | peers.STEPWISE, peers.COLD
    return peers.KEPT | peers.BATCHED, peers.COLD | (peers.VECTORISED if vectorised else {})


def sample_of(lps):
    """Evenly spaced places, fewer for large LPs."""
    count = np.clip(_SAMPLED_ENTRIES // sum(lps[0][1].shape), _LEAST_SAMPLED, _MOST_SAMPLED)
    return np.linspace(0, len(lps) - 1, min(count, len(lps))).astype(int)


def _true_objectives(lps):
    """From HiGHS at strict tolerances, or where that fails, at its own."""
    strict = dict.fromkeys(("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-9)
    truth = np.array(highs.cold(lps, presolve="on", **strict)())
    doubtful = np.flatnonzero(~np.isfinite(truth))
    truth[doubtful] = highs.cold([lps[k] for k in doubtful])()
    return truth


def _wrong_share(truth, places, objectives):
    own = objectives if len(objectives) == len(places) else objectives[places]
    return np.mean(~(np.isclose(own, truth, 1e-6, 1e-6) | np.isnan(own) | np.isnan(truth)))


def _screened(lps, sample, wrong_share, whole, sampled):
    """The peers that are right and nearly the fastest."""
    near, best = [], math.inf
    entries = [(name, peer, sample) for name, peer in sampled.items()]
    # Those that are likely to be fast go first, so that the others are stopped sooner.
    at = 0 if sparse.issparse(lps[0][1]) else len(entries)
    entries[at:at] = [(name, peer, lps) for name, peer in whole.items()]
    for name, peer, own in entries:
        entrant = _Entrant(name, partial(peer, own), wrong_share, len(own) / len(lps))
        limit = min(LIMIT_SECONDS, _NEAR * best * entrant.share + 0.2)
        entrant.run(limit)
        if entrant.timing.seconds * entrant.share < 0.2:
            entrant.run(limit)
        if text := (timing := entrant.timing).text():
            print(f"  {name}: {text}", file=sys.stderr)
        if timing.wrong + timing.missing <= _MOST_ASTRAY:
            best = min(best, timing.seconds)
        else:
            entrant.stop()
        near.append(entrant)
        for other in near:
            if other.timing.seconds > _NEAR * best:
                other.stop()
        near = [other for other in near if other.is_running]
    return near


def contest(lps, calls, field):
    """The timing of each of lpx's calls, and of the fastest peer in a `field` of `rivals`.

    A call returns the objectives, with NaN for any that it has not proved.
    """
    places = sample_of(lps)
    sample = [lps[k] for k in places]
    wrong_share = partial(_wrong_share, _true_objectives(sample), places)
    try:
        near = _screened(lps, sample, wrong_share, *field)
        ours = [_Entrant(name, lambda call=call: call, wrong_share) for name, call in calls.items()]
        for entrant in ours:
            # These runs compile its kernels, the best of which may wait until it has been missed.
            entrant.run(LIMIT_SECONDS)
            if entrant.timing.seconds < _SECONDS_FOR_TURNS:
                entrant.run(LIMIT_SECONDS)
        everyone = [entrant for entrant in (*ours, *near) if entrant.is_running]
        one_turn = sum(entrant.timing.seconds * entrant.share for entrant in everyone)
        for _ in range(int(np.clip(_SECONDS_FOR_TURNS / one_turn, 1, _MOST_TURNS))):
            for entrant in everyone:
                entrant.run(LIMIT_SECONDS)
    finally:
        for child in multiprocessing.active_children():
            os.killpg(child.pid, signal.SIGKILL)
            child.join()
    timings = [entrant.timing for entrant in near] or [Timing("none", math.inf, "no answer")]
    return [entrant.timing for entrant in ours], min(timings, key=lambda timing: timing.seconds)
