"""Independent tasks through joblib, with a progress bar for those that take long."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from rcstat.numerics.threads import one_thread

Result = TypeVar("Result")
_QUIET_SECONDS = 3.0
# R says whether someone is at its console. Otherwise a terminal is the sign of that.
WATCHED: ContextVar[bool | None] = ContextVar("watched", default=None)


@dataclass(frozen=True)
class Workers:
    """Where tasks run: the one route to joblib. By default they run here, one after another."""

    n_jobs: int | None = 1
    progress: bool = False

    def stream(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> Generator[Result, None, None]:
        """Yield ``function(*task)`` for each task, in order. ``label`` names the progress bar.

        The active joblib backend decides where tasks run. An interruption ends its workers.
        """
        if len(tasks) == 1 or self == HERE:
            yield from (_on_one_thread(function, *task) for task in tasks)
            return
        bar = progress_bar(label, len(tasks), self.progress)
        with bar, closing(_through_joblib(function, tasks, self.n_jobs)) as results:
            for result in results:
                bar.update()
                yield result

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], label: str
    ) -> list[Result]:
        """Return all that ``stream`` yields."""
        return list(self.stream(function, tasks, label))


HERE = Workers()


def progress_bar(label: str, n_tasks: int, is_shown: bool) -> Any:
    """Return a bar that appears once the work has taken a few seconds, but never in a log."""
    from tqdm import tqdm

    watched = WATCHED.get()
    if watched is None:
        watched = getattr(sys.stderr, "isatty", bool)()
    hidden = not (is_shown and watched)
    return tqdm(desc=label, total=n_tasks, delay=_QUIET_SECONDS, leave=False, disable=hidden)


def _through_joblib(
    function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Generator[Result, None, None]:
    from joblib import Parallel, delayed, effective_n_jobs

    calls = [delayed(_on_one_thread)(function, *task) for task in tasks]
    try:
        streaming = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        streaming = None
    if streaming is not None:
        yield from streaming(calls)
        return
    # Some backends, such as multiprocessing, give their results only when all are done.
    with Parallel(n_jobs=n_jobs) as parallel:
        size = 4 * effective_n_jobs(n_jobs)
        for first in range(0, len(calls), size):
            yield from parallel(calls[first : first + size])


def _on_one_thread(function: Callable[..., Result], *arguments: Any) -> Result:
    with one_thread():
        return function(*arguments)
