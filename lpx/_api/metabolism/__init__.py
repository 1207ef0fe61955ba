"""COBRApy's analyses, as batches for a `Solver`. Importing this imports cobra."""
