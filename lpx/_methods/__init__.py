"""One file per algorithm. None of them knows of array libraries, batches or compilers."""
