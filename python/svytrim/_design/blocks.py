"""Sums over a sample's rows under all of its replicates at once, taken a block of rows at a time.

A large file's replicate weights need then never be in memory together. The blocks' sums are
independent, so spans of rows go through joblib, and a span's blocks are shared among threads.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._algebra.arrays import Floats, Ints, Slice, WeightSets
from .._running.parallel import jobs_in_use, run_tasks
from .._running.threads import in_threads
from .replicates import ReplicateSet, StoredReplicates

_MOST_SUMS = 4_000_000
# From a block's positions among the rows, and its weights (R, m), to the arrays that are to be added up.
BlockWork = Callable[[Slice, WeightSets], Sequence[Floats]]


@dataclass(frozen=True)
class WeightBlocks:
    replicates: StoredReplicates
    rows: Ints  # those that count, in order
    n_jobs: int | None

    @classmethod
    def of(cls, replicates: ReplicateSet | None, rows: Ints) -> "WeightBlocks | None":
        """None unless there are replicates, and they are stored."""
        if not isinstance(replicates, StoredReplicates) or not len(replicates):
            return None
        return cls(replicates, rows, jobs_in_use.get())

    def __len__(self) -> int:
        return len(self.replicates)

    def can_sum(self, numbers: int) -> bool:
        """Whether so many sums to a replicate are few enough for every block to return them all."""
        return 0 < len(self) * numbers <= _MOST_SUMS

    def whole(self) -> Iterator[WeightSets]:
        """For work that cannot go by blocks: a few replicates at a time, on all of the rows."""
        return (self.replicates.each(self.rows, k) for k in self.replicates.chunks(len(self.rows)))

    def _positions(self, span: Slice) -> Slice:
        return slice(*np.searchsorted(self.rows, [span.start, span.stop]).tolist())

    def summed(self, work: BlockWork, *, one_by_one: bool = False) -> list[Floats]:
        """Each of the arrays that `work` gives, added up over the blocks.

        A table takes the replicates `one_by_one`. It wants long blocks, and shares out the replicates.
        """
        spans = [span for span in self.replicates.spans() if len(self.rows[self._positions(span)])]
        job = _BlockSums(self, work, one_by_one)
        found = (
            [job(spans[0])] if len(spans) == 1 else run_tasks(job, spans, "Refitting", self.n_jobs)
        )
        return [sum(parts[1:], parts[0]) for parts in zip(*found, strict=True)]


@dataclass(frozen=True)
class _BlockSums:
    """All that a worker needs. A task is only a span of rows, whose weights it reads for itself."""

    blocks: WeightBlocks
    work: BlockWork
    one_by_one: bool

    def __call__(self, span: Slice) -> list[Floats]:
        totals: list[Floats] = []

        def add(found: Sequence[Floats]) -> None:
            totals[:] = map(np.add, totals, found) if totals else found

        in_threads(self._of_block, self._blocks_in_use(span), add, alone=self.one_by_one)
        return totals

    def _blocks_in_use(self, span: Slice) -> Iterator[tuple[Slice, WeightSets]]:
        for block, weights in self.blocks.replicates.blocks(span, 6 if self.one_by_one else 1):
            if len(self.blocks.rows[self.blocks._positions(block)]):
                yield block, weights

    def _of_block(self, read: tuple[Slice, WeightSets]) -> Sequence[Floats]:
        block, weights = read
        positions = self.blocks._positions(block)
        if len(used := self.blocks.rows[positions] - block.start) < block.stop - block.start:
            weights = [own.take(used) for own in weights]
        return self.work(positions, weights)
