"""What the solver and the machinery agree on: primitives, programs, trees and libraries.

It imports nothing else of lpx.
"""
