"""The `multiad-opt` command. Nothing heavy is imported until the arguments have been read."""

import logging
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from typing import Any, TextIO

from multiad_opt._base.errors import InfeasibleError, InputError, MultiAdError, MultiAdWarning, UnsupportedError
from multiad_opt._base.text import printable

from .arguments import as_flags, parse

_EXIT_CODES = {InputError: 2, InfeasibleError: 3, UnsupportedError: 4}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = parse(words or ["--help"])
    arguments.words, arguments.say = words, partial(_say, sys.stdout)
    with _logging_to_stderr() if getattr(arguments, "verbose", False) else nullcontext():
        return _run(arguments)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger = logging.getLogger("multiad_opt")
    handler = logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _run(arguments: Namespace) -> int:
    try:
        # Solvers and users' constraints print too, which must not get into the results.
        with redirect_stdout(sys.stderr), warnings.catch_warnings(action="default", category=MultiAdWarning):
            warnings.showwarning = _show_warning
            from . import commands

            return _INTERRUPTED if getattr(commands, arguments.command)(arguments) == "interrupted" else 0
    except MultiAdError as error:
        print(f"error: {printable(as_flags(str(error)))}{_place_in_users_code(error, arguments)}", file=sys.stderr)
        return _EXIT_CODES.get(type(error), 1)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED


def _say(stdout: TextIO, result: object) -> None:
    encoding = stdout.encoding or "utf-8"  # a legacy console cannot show every label
    try:
        print(str(result).encode(encoding, "backslashreplace").decode(encoding), file=stdout, flush=True)
    except BrokenPipeError:  # as from `| head`; there may still be files to write
        os.dup2(os.open(os.devnull, os.O_WRONLY), stdout.fileno())


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"note: {printable(as_flags(str(message)))}", file=sys.stderr)


def _place_in_users_code(error: BaseException, arguments: Any) -> str:
    """The line of a --constraint file that failed, in place of a traceback."""
    import traceback

    files = {os.path.abspath(given.rpartition(":")[0]) for given in getattr(arguments, "constraint", None) or ()}
    frames = traceback.extract_tb(error.__cause__.__traceback__) if error.__cause__ else []
    own = [frame for frame in frames if os.path.abspath(frame.filename) in files]
    return f"\n  at {printable(own[-1].filename)}, line {own[-1].lineno}: {printable(own[-1].line)}" if own else ""
