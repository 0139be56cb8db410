"""A Dask frame, as partitions on which to call a function. Dask decides where and when."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

import pandas as pd

from rcstat.exceptions import InputError
from rcstat.frames.frame import Frame
from rcstat.numerics.allocator import reusing_memory
from rcstat.numerics.parallel import progress_bar
from rcstat.numerics.threads import one_thread

Result = TypeVar("Result")


def is_dask(data: Any) -> bool:
    """Say whether some data are a Dask frame, without importing Dask."""
    return hasattr(data, "map_partitions")


def empty_of(data: Any) -> pd.DataFrame:
    """Return a Dask frame's columns, with no rows."""
    return data._meta  # noqa: SLF001  Dask documents it as the way to a frame's columns.


def not_on_dask(what: str, remedy: str = "") -> InputError:
    """Explain that something needs its rows in memory."""
    remedy = remedy or "fit a sample that memory can hold, as in data.sample(frac=0.01).compute()"
    return InputError(f"{what} does not work on a Dask frame: {remedy}.")


def with_columns(data: Any, names: Iterable[str]) -> Any:
    """Keep the named columns, so that a file's others are never read."""
    frame = Frame(empty_of(data))
    return data[[data.columns[place] for place in sorted(set(map(frame.place, names)))]]


def together(pieces: Iterable[pd.DataFrame], empty: pd.DataFrame) -> pd.DataFrame:
    """Join rows from several partitions, whose categoricals need not have the same levels."""
    table = pd.concat([piece for piece in pieces if len(piece)] or [empty])
    declared = [name for name, kind in empty.dtypes.items() if kind == "category"]
    return table.astype(dict.fromkeys(declared, "category"))


class Partitions:
    """The partitions of a frame. Each pass over them computes them afresh, and keeps none."""

    def __init__(self, data: Any) -> None:
        self.empty = empty_of(data)
        self._parts = data.to_delayed()

    def map(
        self, function: Callable[..., Result], *each: Sequence[Any], label: str, progress: bool
    ) -> Iterator[Result]:
        """Yield ``function(partition, *its items of each)``, in the partitions' order."""
        import dask

        shared = dask.delayed(_Job(function), traverse=False)
        call = dask.delayed(_on_one_thread)
        tasks = [call(shared, *items) for items in zip(self._parts, *each, strict=True)]
        client = getattr(dask.base.get_scheduler(), "__self__", None)
        with progress_bar(label, len(tasks), progress) as bar:
            if hasattr(client, "scheduler_info"):
                yield from _on_cluster(client, tasks, bar)
            else:
                yield from _here(tasks, bar)


class _Job:
    """A function that Dask sends once, and does not look into."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _on_one_thread(job: _Job, *arguments: Any) -> Any:
    with one_thread(), reusing_memory():
        return job.function(*arguments)


def _on_cluster(client: Any, tasks: list[Any], bar: Any) -> Iterator[Any]:
    waiting = client.compute(tasks)[::-1]
    try:
        while waiting:
            yield waiting.pop().result()
            bar.update()
    finally:
        client.cancel(waiting)


def _here(tasks: list[Any], bar: Any) -> tuple[Any, ...]:
    import dask
    from dask.callbacks import Callback

    keys = {task.key for task in tasks}
    # Tasks in threads share one limit, which must be restored when they are all done.
    with one_thread(), Callback(posttask=lambda key, *_: bar.update(key in keys)):
        return dask.compute(*tasks)
