"""The `graphdep` command."""

import signal
import sys

from . import _native


def main() -> int:
    """Runs the command that the process was given, and returns its exit code."""
    # The command answers Ctrl-C itself.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.command(["graphdep", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
