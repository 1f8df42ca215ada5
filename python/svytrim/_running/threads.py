"""Take the threads that NumPy's linear algebra would use, and share blocks of work among them.

On small products BLAS's threads gain nothing, and they triple a fit's time if another program has one
of the cores. They also leave all cores but one idle during an exponential or a copy. Taking BLAS's
threads means that the usual limits hold here too, such as OMP_NUM_THREADS and those that joblib sets
in its workers.
"""

import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from itertools import chain, islice
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

Block = TypeVar("Block")
Result = TypeVar("Result")

_MOST_THREADS = 4  # each holds a block in memory, and more would wait for the interpreter
_borrowed = threading.Lock()  # while one call has the threads, any other works alone
_threads = ContextVar("threads", default=1)  # how many this call has
_WIDE = 200  # with so many coefficients, the products are large enough to gain from BLAS's threads


@cache
def _blas() -> "ThreadpoolController | None":
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # a Python that was set up for the R package may lack it
        return None
    import_module("scipy.linalg")  # only a BLAS that has been loaded can be found
    with warnings.catch_warnings(action="ignore"):  # of other libraries that it finds
        return ThreadpoolController().select(user_api="blas")


@contextmanager
def taking_threads() -> Iterator[None]:
    """BLAS keeps to one thread meanwhile, and `in_threads` has as many as BLAS had."""
    blas = _blas()
    if blas is None or not _borrowed.acquire(blocking=False):
        yield
        return
    token = _threads.set(min((each["num_threads"] or 1 for each in blas.info()), default=1))
    try:
        with blas.limit(limits=1):
            yield
    finally:
        _threads.reset(token)
        _borrowed.release()


def threads_for(coefficients: int) -> AbstractContextManager[object]:
    """Lends BLAS its threads again, if a model has so many coefficients that they pay."""
    return _with_blas_at(_threads.get()) if coefficients >= _WIDE else nullcontext()


def _with_blas_at(threads: int) -> AbstractContextManager[object]:
    blas = _blas()
    return nullcontext() if blas is None or _threads.get() == 1 else blas.limit(limits=threads)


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
    shared, blocks = len(leading) > 1 and not alone, chain(iter(leading), blocks)
    del leading  # the iterator lets go of them when it has passed them
    with taking_threads() if shared else nullcontext():
        threads = min(_threads.get(), _MOST_THREADS) if shared else 1
        if threads == 1:
            for block in blocks:
                collect(work(block))
            return
        with _with_blas_at(1), ThreadPoolExecutor(threads) as pool:
            running = deque[Future[Result]]()
            for block in blocks:
                running.append(pool.submit(work, block))
                if len(running) > threads:
                    collect(running.popleft().result())
            while running:
                collect(running.popleft().result())
