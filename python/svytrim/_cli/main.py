"""The entry point. It imports nothing heavy, so that Ctrl-C is quiet from the start."""

import os
import signal
import sys
from collections.abc import Sequence

from .._running.parallel import on_ctrl_c, progress


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 0; 1 for input that is refused; 2 for a wrong command line; 130 on Ctrl-C."""
    # An interrupted import can surface as any error, and there is nothing yet to clean up.
    with on_ctrl_c(lambda *_: os._exit(130)), progress(None, "Starting"):
        from .commands import run
    if argv is None:  # as a program of its own, it removes its temporary files if it is ended
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))
    try:
        return run(argv)
    except KeyboardInterrupt:
        return 130
