"""Run one stage by itself, since later ones would hide its failures, and see which stages ran."""

import logging
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import dataclass
from unittest import mock

import numpy as np

from lpx._methods.base import Options
from lpx._pipeline.plans import Solve


def first_stages_alone(count):
    programs = Solve.programs
    return mock.patch.object(Solve, "programs", lambda *arguments: programs(*arguments)[:count])


def first_stage_alone():
    return first_stages_alone(1)


def first_program(plan, batch):
    batch = plan.set_up(batch, lambda *_: defaultdict(lambda: np.zeros(1)))
    return plan.programs(batch)[0]


@dataclass(frozen=True)
class Only(Options):
    """A `method` that is one algorithm."""

    algorithm: object

    def _algorithms(self):
        return (self.algorithm,)


@contextmanager
def logged():
    """Yields the list of the records that lpx logs."""
    records, logger, handler = [], logging.getLogger("lpx"), logging.Handler()
    handler.emit, level = records.append, logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield records
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
