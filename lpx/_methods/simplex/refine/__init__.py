"""Iterative refinement (Gleixner, Steffy and Wolter, 2016).

A basis's solution is found in doubled precision. What it still lacks is a problem of its own, the
correction, whose origin is that solution, and on which ordinary precision is enough.
"""
