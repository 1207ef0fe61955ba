"""The revised simplex method: the same two loops on a sparse LU, with starts that suit it."""
