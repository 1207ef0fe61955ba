"""Primitives and loop drivers, one file per array library."""
