"""A sparse LU of m columns of K = [A, −I], written as plain loops.

`lower/loops.py` compiles them. They also run as Python, slowly, which is how they are tested.
"""
