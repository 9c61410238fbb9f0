"""The `multiad-opt` command. Nothing heavy is imported until the arguments have been read."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._errors import InfeasibleError, InputError, MultiAdError, MultiAdWarning, UnsupportedError
from .._text import printable
from .arguments import as_flags, parser

_EXIT_CODES = {InputError: 2, InfeasibleError: 3, UnsupportedError: 4}
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = parser().parse_args(words or ["--help"])
    arguments.words = words
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy console cannot show every label
    try:
        with warnings.catch_warnings(action="default", category=MultiAdWarning):
            warnings.showwarning = _show_warning
            from . import commands

            status = getattr(commands, arguments.command)(arguments)
            sys.stdout.flush()
        return _INTERRUPTED if status == "interrupted" else 0
    except MultiAdError as error:
        print(f"error: {printable(as_flags(str(error)))}{_place_in_users_code(error, arguments)}", file=sys.stderr)
        return _EXIT_CODES.get(type(error), 1)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # as from `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"note: {printable(as_flags(str(message)))}", file=sys.stderr)


def _place_in_users_code(error: BaseException, arguments: Any) -> str:
    """The line of a --constraint file that failed, in place of a traceback."""
    import traceback

    files = {os.path.abspath(given.rpartition(":")[0]) for given in getattr(arguments, "constraint", None) or ()}
    frames = traceback.extract_tb(error.__cause__.__traceback__) if error.__cause__ else []
    own = [frame for frame in frames if os.path.abspath(frame.filename) in files]
    return f"\n  at {printable(own[-1].filename)}, line {own[-1].lineno}: {printable(own[-1].line)}" if own else ""
