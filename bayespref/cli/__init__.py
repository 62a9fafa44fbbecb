"""The command line."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial

from bayespref.core.process import deferred_interrupts
from bayespref.errors import FitWarning, spelled

__all__ = ["main"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns 0 on success, 1 for bad data or options, and 130 after Ctrl-C."""
    try:
        return _run(arguments)
    except KeyboardInterrupt:
        return 130


def _run(arguments: Sequence[str] | None) -> int:
    with deferred_interrupts():  # An extension that is stopped as it loads raises an ImportError.
        from bayespref.cli import commands
        from bayespref.cli.arguments import parser
        from bayespref.cli.flags import FlagSpelling
    if arguments is None:  # The process is ours, so spare it from sweeping all that is imported.
        gc.freeze()
        atexit.register(gc.freeze)
    options = vars(parser().parse_args(arguments))
    command = getattr(commands, options.pop("command"))
    if hasattr(sys.stdout, "reconfigure"):  # A console may lack some labels' letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), spelled(FlagSpelling()):
            warnings.simplefilter("always", FitWarning)
            say_once = cache(partial(_say, "warning"))
            warnings.showwarning = lambda message, *_, **__: say_once(str(message))
            command(options)
    except (ValueError, TypeError, OSError, RuntimeError) as error:
        _say("error", error)
        return 1
    except MemoryError:
        _say("error", "The memory ran out. Use fewer draws, a smaller model or less data.")
        return 1
    return 0


def _say(kind: str, message: object) -> None:
    print(f"bayespref: {kind}: {' '.join(str(message).split())}", file=sys.stderr)
