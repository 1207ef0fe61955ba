"""The peers that run under `jax.vmap`. JAX is imported late, since it must not precede a fork."""

import numpy as np

from bench.peers.forms import INF, densified, one_sided

# Their matrices hold a row for each bound. Past this size they are many times slower than DAQP.
_MOST_ROWS_AND_COLUMNS = 70


def _vmapped(solve_one, lps, form):
    if sum(lps[0][1].shape) > _MOST_ROWS_AND_COLUMNS:
        return None
    import jax

    jax.config.update("jax_enable_x64", True)
    forms = [form(*lp) for lp in densified(lps)]
    if len({tuple(part.shape for part in own) for own in forms}) > 1:
        return None
    arrays = [jax.numpy.asarray(np.array(parts)) for parts in zip(*forms, strict=True)]
    solve = jax.jit(jax.vmap(solve_one)).lower(*arrays).compile()
    return lambda: np.asarray(solve(*arrays))


def qpax_batch(lps):
    def solve_one(c, G, h, E, b):
        import qpax

        return c @ qpax.solve_qp(0 * c[:, None] * c, c, E, b, G, h, solver_tol=1e-7)[0]

    return _vmapped(solve_one, lps, lambda *lp: one_sided(*lp, bounds_as_rows=True))


def linrax_batch(lps):
    signed = any(lower.any() for *_, lower, _ in lps)

    def solve_one(c, G, h, E, b):
        import linrax

        return linrax.linprog(c, G, h, E, b, unbounded=signed)[0].fun.reshape(())

    def form(c, A, row_lower, row_upper, lower, upper):
        lower = lower if signed else lower - INF
        return one_sided(c, A, row_lower, row_upper, lower, upper, bounds_as_rows=True)

    return _vmapped(solve_one, lps, form)


def mpax_batch(lps):
    def solve_one(c, G, h, E, b, lower, upper):
        import mpax

        solver = mpax.r2HPDHG(eps_abs=1e-7, eps_rel=1e-7, iteration_limit=20_000)
        lp = mpax.create_lp(c, E, b, -G, -h, lower, upper, use_sparse_matrix=False)
        return c @ solver.optimize(lp).primal_solution

    return _vmapped(solve_one, lps, lambda *lp: (*one_sided(*lp), *lp[4:]))
