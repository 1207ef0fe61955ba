"""Random nests of loops and branches, whose values the compiler moves, shares and overwrites."""

import random
from functools import partial

import numpy as np
import pytest

from lpx._core.program import Batch
from lpx._core.sizes import ROWS
from tests.fused.test_tracer import Function, assert_compiles_to_numpy


def _vector(xp, rng, known):
    """Of small whole numbers, so that no result depends on rounding."""
    a, b, size = rng.choice(known), rng.choice(known), known[0].shape[-1]
    place = xp.argmax(b)
    return rng.choice(
        [
            lambda: xp.clip(a + b, -9.0, 9.0),
            lambda: xp.where(a > b, -b, a),
            lambda: xp.clip(a - xp.largest(b), -9.0, 9.0),
            lambda: xp.put(a, place, xp.take(b, place)),
            lambda: xp.take(a, xp.minimum(xp.abs(b), 2.0)),
            lambda: xp.concat([a, b])[..., 1 : size + 1],
        ]
    )()


def _block(xp, seed, depth, outer, state):
    """A new state. Parts of it are the old one's, an enclosing block's, or the same twice."""
    rng, known = random.Random(seed), [*outer, *state]
    for _ in range(rng.randint(1, 5)):
        if not depth or rng.random() < 0.5:
            known.append(_vector(xp, rng, known))
            continue
        step = partial(_block, xp, rng.random(), depth - 1, [*known])
        first, test = tuple(rng.choices(known, k=rng.randint(1, 3))), xp.total(rng.choice(known))
        if rng.random() < 0.7:
            known += xp.when(test > 0.0, step, first)
        else:
            known += xp.repeat(xp.clip(test, 0.0, 3.0), step, first)
    return tuple(old if rng.random() < 0.3 else rng.choice(known[-6:]) for old in state)


def _program(seed, xp, A, a, b):
    shared = xp.minimum(xp.arange(a.shape[-1]), 3.0) - 1.0
    return _block(xp, seed, 3, [shared, 2.0 * shared], (a, A @ b, -a, shared))


@pytest.mark.parametrize("layout", ["lanes", "lanes of any shape", "general"])
def test_they_give_numpys_results(layout, seeds=(*range(30), 98, 331)):
    rng, shapes = np.random.default_rng(0), {"A": (7, 2), "a": (7,), "b": (2,)}
    arrays = {name: 1.0 * rng.integers(-2, 3, (24, *shape)) for name, shape in shapes.items()}
    for seed in seeds:
        program = Function(partial(_program, seed), (ROWS,) * 4)
        assert_compiles_to_numpy(program, Batch.of(arrays, {}), layout, ulps=0)
