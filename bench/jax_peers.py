"""The peers that run under `jax.vmap`. See `peers` for the contract."""

import jax
import jax.numpy as jnp
import linrax
import mpax
import numpy as np
import qpax

from bench.peers import one_sided

jax.config.update("jax_enable_x64", True)
# Their matrices hold a row for each bound, which on wide problems takes minutes a batch.
_MOST_COLUMNS = 200


def _vmapped(solve_one, forms):
    if len(forms[0][0]) > _MOST_COLUMNS:
        return None
    arrays = [jnp.asarray(np.array(parts)) for parts in zip(*forms, strict=True)]
    solve = jax.jit(jax.vmap(solve_one))
    return lambda: np.asarray(solve(*arrays))


def qpax_batch(problems):
    def solve_one(c, G, h, E, b):
        return c @ qpax.solve_qp(jnp.zeros((len(c), len(c))), c, E, b, G, h, solver_tol=1e-7)[0]

    return _vmapped(solve_one, [one_sided(*p, bounds_as_rows=True) for p in problems])


def linrax_batch(problems):
    signed = any(lower.any() for *_, lower, _ in problems)

    def solve_one(c, G, h, E, b):
        return linrax.linprog(c, G, h, E, b, unbounded=signed)[0].fun.reshape(())

    def form(c, A, row_lower, row_upper, lower, upper):
        lower = lower if signed else lower - np.inf
        return one_sided(c, A, row_lower, row_upper, lower, upper, bounds_as_rows=True)

    return _vmapped(solve_one, [form(*problem) for problem in problems])


def mpax_batch(problems):
    solver = mpax.r2HPDHG(eps_abs=1e-7, eps_rel=1e-7, iteration_limit=20_000)

    def solve_one(c, G, h, E, b, lower, upper):
        lp = mpax.create_lp(c, E, b, -G, -h, lower, upper, use_sparse_matrix=False)
        return c @ solver.optimize(lp).primal_solution

    return _vmapped(solve_one, [(*one_sided(*p), *p[4:]) for p in problems])


VMAPPED = {"qpax": qpax_batch, "linrax": linrax_batch, "MPAX": mpax_batch}
