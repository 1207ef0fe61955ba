"""Models written in CVXPY. It may import what `_api` may, and CVXPY only when it is called."""
