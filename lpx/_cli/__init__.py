"""The `lpx` command, with one module for each subcommand. It may import any other folder."""
