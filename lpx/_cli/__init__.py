"""The `lpx` command: one module for each subcommand."""
