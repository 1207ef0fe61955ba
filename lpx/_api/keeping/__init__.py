"""`Solver`, and the model that it keeps on the host."""
