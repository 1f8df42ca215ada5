"""Share blocks of NumPy's work among the threads that its linear algebra would otherwise use.

BLAS spreads only matrix products over the cores, and an exponential or a copy leaves all but one
idle. Taking BLAS's threads means that the usual limits hold here too, such as OMP_NUM_THREADS and
those that joblib sets in its workers.
"""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Result = TypeVar("Result")

_MOST_THREADS = 4  # each holds a block in memory, and more would wait for the interpreter
_borrowed = threading.Lock()  # while one call has the threads, any other works alone


@cache
def _blas() -> "ThreadpoolController | None":
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a Python that was set up for the R package may lack it
        return None
    with warnings.catch_warnings(action="ignore"):  # of other libraries that it finds
        return ThreadpoolController().select(user_api="blas")


@contextmanager
def _threads_of_blas() -> Iterator[int]:
    """How many threads to use. BLAS keeps to one meanwhile, or the two would compete."""
    blas = _blas()
    if blas is None or not _borrowed.acquire(blocking=False):
        yield 1
        return
    try:
        allowed = min((library["num_threads"] or 1 for library in blas.info()), default=1)
        with blas.limit(limits=1):
            yield min(allowed, _MOST_THREADS)
    finally:
        _borrowed.release()


def in_threads(
    work: Callable[[Block], Result],
    blocks: Iterable[Block],
    collect: Callable[[Result], None],
    *,
    alone: bool = False,
) -> None:
    """Call `collect(work(block))` for each block, in order. Only `work` runs in other threads.

    With `alone`, none does. A block is not drawn from `blocks` until a thread is nearly free for it.
    """
    blocks = iter(blocks)
    leading = list(islice(blocks, 2))
    several, blocks = len(leading) > 1, chain(iter(leading), blocks)
    del leading  # the iterator lets go of them when it has passed them
    with _threads_of_blas() if several and not alone else nullcontext(1) as threads:
        if threads == 1:
            for block in blocks:
                collect(work(block))
            return
        with ThreadPoolExecutor(threads) as pool:
            running = deque[Future[Result]]()
            for block in blocks:
                running.append(pool.submit(work, block))
                if len(running) > threads:
                    collect(running.popleft().result())
            while running:
                collect(running.popleft().result())
