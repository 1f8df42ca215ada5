"""Run independent tasks through joblib, with a progress bar when they take long."""

import numbers
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import TYPE_CHECKING, Generic, ParamSpec, TypeVar

from .._checks.errors import SvytrimError
from .threads import taking_threads

if TYPE_CHECKING:
    from tqdm import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def _through_r() -> bool:
    return type(sys.stderr).__module__.startswith("rpytools")


def may_print() -> bool:
    """RStudio's console is reached through R, which crashes if another thread calls it."""
    return not _through_r() or threading.current_thread() is threading.main_thread()


@contextmanager
def progress(total: int | None, label: str, *, quiet: bool = False) -> Iterator["tqdm"]:
    """A bar on stderr that appears after a second, in a terminal or a notebook.

    Without a `total` it shows the time taken. It ticks even while one long step runs. All slow
    work passes through here, so this is also where BLAS's threads are taken.
    """
    with warnings.catch_warnings(action="ignore"):  # it warns in a notebook that has no widgets
        from tqdm.auto import tqdm

    quiet |= not may_print() or (_through_r() and not total)
    form, finished = None if total else "{desc}: {elapsed}", threading.Event()
    with tqdm(
        total=total,
        desc=label,
        delay=1,
        leave=False,
        disable=quiet or None,
        bar_format=form,
        miniters=0,
    ) as bar:

        def tick() -> None:
            while not finished.wait(0.5):
                bar.update(0)

        clock = threading.Thread(target=tick, daemon=True)
        if not bar.disable and not _through_r():
            clock.start()
        try:
            with taking_threads():
                yield bar
        finally:
            finished.set()
            if clock.is_alive():
                clock.join()


def clocked(label: str) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Shows the time taken. `progress` as a decorator would hide the caller from warnings."""

    def decorate(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(work)
        def run(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
            with progress(None, label):
                return work(*arguments, **options)

        return run

    return decorate


@contextmanager
def on_ctrl_c(handler: signal.Handlers | Callable[[int, object], None]) -> Iterator[None]:
    """Another response to Ctrl-C for a moment, unless the program has its own."""
    usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    usual &= threading.current_thread() is threading.main_thread()
    if usual:
        signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        if usual:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def check_jobs(n_jobs: object) -> None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise SvytrimError(f"n_jobs must be a number of workers, or -1 for all, not {n_jobs!r}.")


# The user's n_jobs, for the refits and the chains that lie many calls below an analysis.
jobs_in_use = ContextVar[int | None]("n_jobs", default=None)


@contextmanager
def using_jobs(n_jobs: int | None) -> Iterator[None]:
    token = jobs_in_use.set(n_jobs)
    try:
        yield
    finally:
        jobs_in_use.reset(token)


class _Parcel(Generic[Task, Result]):
    """joblib sends a large argument to a Dask cluster once, and not with each task."""

    def __init__(self, work: Callable[[Task], Result]) -> None:
        self.work = work

    def __sizeof__(self) -> int:
        return 1 << 20


def _do(parcel: _Parcel[Task, Result], task: Task) -> Result:
    return parcel.work(task)


def run_tasks(
    work: Callable[[Task], Result],
    tasks: Sequence[Task],
    label: str,
    n_jobs: int | None,
) -> list[Result]:
    """`work` on each task, in order. n_jobs=None leaves the choice to joblib.parallel_config."""
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    check_jobs(n_jobs)
    parcel = _Parcel(work)
    calls = (delayed(_do)(parcel, task) for task in tasks)
    with progress(len(tasks), label) as bar:
        if not get_active_backend()[0].supports_return_generator:
            return list(Parallel(n_jobs=n_jobs)(calls))
        with on_ctrl_c(signal.SIG_IGN):  # workers inherit that, and leave it to us to stop them
            results = Parallel(n_jobs=n_jobs, return_as="generator")(calls)
        done = []
        for result in results:
            done.append(result)
            bar.update()
        return done
