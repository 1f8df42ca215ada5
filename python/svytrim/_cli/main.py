"""The entry point. It imports nothing heavy, so that Ctrl-C is quiet from the start."""

import os
import signal
import threading
from collections.abc import Sequence


def main(argv: Sequence[str] | None = None) -> int:
    """Exits with 0; 1 for input that is refused; 2 for a wrong command line; 130 on Ctrl-C."""
    # An interrupted import can surface as any error, and there is nothing yet to clean up.
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    usual &= threading.current_thread() is threading.main_thread()
    if usual:
        signal.signal(signal.SIGINT, lambda *_: os._exit(130))
    try:
        from .commands import run
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return run(argv)
    except KeyboardInterrupt:
        return 130
