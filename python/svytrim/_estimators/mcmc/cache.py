"""Recover from a damaged cache of compiled kernels. Importing this module loads numba."""

from collections.abc import Callable
from pathlib import Path
from typing import ParamSpec

from numba import typeof
from numba.core.dispatcher import Dispatcher

Arguments = ParamSpec("Arguments")


def run(
    kernel: Callable[Arguments, None], *arguments: Arguments.args, **named: Arguments.kwargs
) -> None:
    """Call a kernel. If its cached code is damaged, it is compiled again."""
    try:
        kernel(*arguments, **named)
    except Exception:
        if not isinstance(kernel, Dispatcher) or kernel.stats.cache_path is None:
            raise
        if tuple(map(typeof, arguments)) in kernel.signatures:
            raise  # it was loaded, so the cache is not at fault
        for file in Path(kernel.stats.cache_path).glob("kernels.*.nb[ic]"):
            file.unlink(missing_ok=True)
        kernel(*arguments, **named)
