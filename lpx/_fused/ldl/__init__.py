"""The sparse LDLᵀ of the augmented system, in plain loops.

K = | −Θ  Aᵀ |    Its nodes are A's columns, and then its rows. K is quasi-definite, so any
    |  A  D  |    order of them has a factor (Vanderbei, 1995).
"""
