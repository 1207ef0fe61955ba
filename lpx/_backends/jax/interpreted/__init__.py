"""Programs that XLA interprets. It may import `ops`, `portable`, `_fused` and `_core`."""
