"""The ``napari-speckle`` command. Each subcommand's module is imported only when it runs."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from importlib import import_module

from ..progress import Cancelled
from .arguments import build_parser
from .console import Exit, describe, say, silence, single_interrupt

__all__ = ["main"]


def main(argv: Sequence[str] | None = None, open_demo: Callable[[], None] | None = None) -> int:
    """Run the command with these arguments, by default the process's, and return its exit code.

    Without `open_demo`, which shows the demo in napari, that command opens no window.
    """
    for stream in (sys.stdout, sys.stderr):  # a legacy console must not fail on ρ or a file's name
        if hasattr(stream, "reconfigure"):
            # Standard output holds tables, which are UTF-8 whatever the system's code page.
            encoding = "utf-8" if stream is sys.stdout else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    parser = build_parser()
    arguments = parser.parse_args(argv, Namespace(open_demo=open_demo))
    if arguments.command is None:
        parser.print_help(sys.stderr)
        return Exit.USAGE
    with single_interrupt(), warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        return _run(arguments)


def _run(arguments: Namespace) -> Exit:
    try:
        return import_module(f"{__name__}.{arguments.command}").run(arguments)
    except (Cancelled, KeyboardInterrupt):
        say("Interrupted.")
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        silence(sys.stdout)
        return Exit.DONE
    except (ValueError, OSError, MemoryError, ImportError) as error:
        say(f"error: {describe(error)}")
        return Exit.USAGE
