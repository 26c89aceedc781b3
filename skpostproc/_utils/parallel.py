"""Work in cache-sized blocks, in sequence or under joblib."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed
from tqdm import tqdm

from .notes import Notes, collect
from .stored import Stored
from .types import T

#: The number of doubles in one working array. A handful of arrays of this size fit into the
#: processor's second-level cache.
BLOCK_SIZE = 2**15


def blocks(n: int, item_size: float, scale: float = 1) -> list[slice]:
    """Cut ``range(n)`` into slices that each hold about ``scale * BLOCK_SIZE`` values.

    Each of the n items has ``item_size`` values.
    """
    step = max(1, int(scale * BLOCK_SIZE / max(item_size, 1)))
    return [slice(start, min(start + step, n)) for start in range(0, n, step)]


def noted(function: Callable[..., T], *arguments: object) -> tuple[T, Notes]:
    """Call ``function``, and return its result with its notes, so that both can leave a worker."""
    with collect() as notes:
        return function(*arguments), notes


@dataclass(frozen=True)
class Runner(Stored, tag="runner"):
    """Maps a function over tasks with ``n_jobs`` joblib workers.

    A ``label`` turns on a progress bar, which appears on a terminal after a second.
    """

    n_jobs: int | None = None
    label: str | None = None

    def map(
        self,
        function: Callable[..., T],
        tasks: Iterable[tuple[object, ...]],
        total: int,
        prefer: str = "threads",
    ) -> Iterator[T]:
        """Yield ``function(*task)`` for ``total`` tasks in order, and pass on their notes."""
        if total < 2 or effective_n_jobs(self.n_jobs) == 1:
            results: Iterable[tuple[T, Notes]] = (noted(function, *task) for task in tasks)
        else:
            try:
                parallel = Parallel(self.n_jobs, prefer=prefer, return_as="generator")
            except ValueError:  # joblib's multiprocessing backend only returns lists
                parallel = Parallel(self.n_jobs, prefer=prefer)
            # The arguments are bound with partial, so that they are sent with their task. The Dask
            # backend would scatter bare arrays to one worker, and lose them if it died.
            results = parallel(delayed(partial(noted, function, *task))() for task in tasks)
        if self.label:
            results = tqdm(results, self.label, total, leave=False, delay=1, disable=None)
        for result, notes in results:
            notes.forward()
            yield result
