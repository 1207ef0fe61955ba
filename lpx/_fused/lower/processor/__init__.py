"""What only a processor's kernels have, in either layout."""
