"""The `heatbath` command."""

import signal
import sys

from ._core import run_command


def main() -> int:
    """Run the command in `sys.argv`, and return its exit status."""
    # Python's own handler would hold a Ctrl-C back until the command had ended.
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    return run_command(["heatbath", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
