"""SciPy's `linprog`: its arguments, options and results. It may import what `_api` may."""
