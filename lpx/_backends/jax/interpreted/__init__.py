"""Programs that XLA interprets, since compiling them would take longer than it saves."""
