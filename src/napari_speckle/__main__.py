"""The ``napari-speckle`` command: the command line, with the plugin for the demo's window."""

import sys

from . import cli


def main() -> int:
    """Run the command and return its exit code."""
    return cli.main(open_demo=_open_demo)


def _open_demo() -> None:
    from .plugin import demo

    demo.run()


if __name__ == "__main__":
    sys.exit(main())
