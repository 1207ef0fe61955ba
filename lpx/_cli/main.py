"""Parse the command line, and turn failures into a message and an exit code."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import lpx
from lpx._cli import cache, check, demo, solve
from lpx._cli.common import BAD_INPUT, USER_ERRORS, complain

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="lpx", description="Solve many linear programs at once.")
    parser.add_argument("--version", action="version", version=f"lpx {lpx.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in (("demo", demo), ("solve", solve), ("check", check), ("cache", cache)):
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print(f"lpx: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name from a file may not exist in the terminal's encoding.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            code: int = arguments.run(arguments)
            sys.stdout.flush()
            return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except USER_ERRORS as error:
        complain(error)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("lpx: interrupted", file=sys.stderr)
        return _INTERRUPTED
