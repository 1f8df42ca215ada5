"""Blocks shared among threads come back in order, and BLAS gets its threads back."""

import sys
import threading

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

import svytrim as svt
from svytrim._running import threads as _threads
from svytrim._running.threads import in_threads


def blas_threads():
    return {library["num_threads"] for library in _threads._blas().info()}


@pytest.fixture
def two_threads():
    with threadpool_limits(2):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to lend")
        yield


def test_results_keep_their_order_when_a_later_block_finishes_first(two_threads):
    second_done, found = threading.Event(), []

    def work(block):
        if block == 0:
            assert second_done.wait(60)
        second_done.set()
        return block, blas_threads()

    in_threads(work, range(7), found.append)
    assert found == [(block, {1}) for block in range(7)]
    assert blas_threads() == {2}


def test_few_blocks_are_held_at_a_time(two_threads):
    drawn, ahead = [], []
    blocks = (drawn.append(k) or k for k in range(20))
    in_threads(int, blocks, lambda block: ahead.append(len(drawn) - block))
    assert max(ahead) == 3


def test_an_error_is_raised_and_leaves_nothing_behind(two_threads):
    running = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        in_threads(lambda block: 1 / (block - 3), range(9), print)
    assert (blas_threads(), threading.active_count()) == ({2}, running)


def threads_used():
    found = set()
    in_threads(lambda _: threading.current_thread(), range(5), found.add)
    return found


def test_a_limit_on_blas_holds_here_too():
    with threadpool_limits(1):
        assert threads_used() == {threading.current_thread()}


def test_threadpoolctl_can_be_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "threadpoolctl", None)
    monkeypatch.setattr(_threads, "_blas", _threads._blas.__wrapped__)
    assert threads_used() == {threading.current_thread()}


@pytest.mark.parametrize(("columns", "expected"), [(3, 1), (_threads._WIDE, 2)])
def test_blas_has_its_threads_only_for_a_wide_model(two_threads, monkeypatch, columns, expected):
    seen, estimate = [], svt.Weighted._estimate
    monkeypatch.setattr(
        svt.Weighted, "_estimate", lambda *given: seen.append(blas_threads()) or estimate(*given)
    )
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(2_000, columns))).add_prefix("x")
    formula, design = f"x0 ~ {' + '.join(table.columns[1:])}", svt.Design(table, 1)
    svt.fit(formula, design, method="weighted")
    assert (seen, blas_threads()) == ([{expected}], {2})
    with pytest.raises(svt.SvytrimError):
        svt.fit("x0 ~ absent", design)
    assert blas_threads() == {2}
