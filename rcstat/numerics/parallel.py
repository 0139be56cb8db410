"""Independent tasks through joblib, with a progress bar for those that take long."""

from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeVar

from rcstat.numerics.threads import one_thread

Result = TypeVar("Result")
_QUIET_SECONDS = 3.0


def run(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    label: str | None,
) -> Generator[Result, None, None]:
    """Yield ``function(*task)`` for each task, in order. Without a ``label`` there is no bar.

    The active joblib backend decides where tasks run. An interruption ends its workers.
    """
    from joblib import Parallel, delayed

    calls = (delayed(_on_one_thread)(function, *task) for task in tasks)
    with closing(Parallel(n_jobs=n_jobs, return_as="generator")(calls)) as results:
        if label is None:
            yield from results
            return
        from tqdm import tqdm

        with tqdm(desc=label, total=len(tasks), delay=_QUIET_SECONDS, leave=False) as bar:
            for result in results:
                bar.update()
                yield result


@dataclass(frozen=True)
class Workers:
    """Where the steps of a fit run. By default they run here, one after another."""

    n_jobs: int | None = 1
    progress: bool = False

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Result]:
        """Return ``function(*task)`` for each task."""
        if len(tasks) == 1 or (self.n_jobs == 1 and not self.progress):
            return [function(*task) for task in tasks]
        return list(run(function, tasks, self.n_jobs, label if self.progress else None))


HERE = Workers()


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with one_thread():
        return function(*arguments)
