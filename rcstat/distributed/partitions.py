"""A pass over a Dask frame. Dask decides where and when, and how the rows are partitioned."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any, TypeVar

import pandas as pd

from rcstat.distributed.records import add
from rcstat.exceptions import InputError, holding
from rcstat.frames.frame import Frame
from rcstat.numerics.parallel import progress_bar
from rcstat.numerics.threads import one_thread

Record = TypeVar("Record")
_FAN_IN = 2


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


def pinned(data: Any) -> Any:
    """Return the same frame, which Dask will compute in one way whatever is then done with it.

    Dask fuses a file's partitions only if some step follows the reading. And it computes a join
    twice, in two row orders, if two steps return different columns of it.
    """
    return data.map_partitions(_same, meta=empty_of(data), enforce_metadata=False)


def _same(partition: pd.DataFrame) -> pd.DataFrame:
    return partition


def together(pieces: list[pd.DataFrame]) -> pd.DataFrame:
    """Join rows from several partitions, whose categoricals need not have the same levels."""
    table = pd.concat([piece for piece in pieces if len(piece)] or pieces[:1])
    declared = [name for name, kind in pieces[0].dtypes.items() if kind == "category"]
    return table.astype(dict.fromkeys(declared, "category"))


def add_up(
    data: Any,
    function: Callable[[pd.DataFrame], Record],
    label: str,
    progress: bool,
    join: Callable[[Record, Record], Record] = add,
) -> Record:
    """Return the sum of a function's records of each partition.

    The frame is computed afresh, and no partition is kept. ``label`` names the progress bar.
    """
    import dask

    run = dask.delayed(_run)
    mapper, joiner = (dask.delayed(_Job(each), traverse=False) for each in (function, join))
    level = [run(mapper, partition) for partition in data.to_delayed()]
    ticks = [dask.delayed(_nothing)(task) for task in level]
    while len(level) > 1:
        groups = (level[first : first + _FAN_IN] for first in range(0, len(level), _FAN_IN))
        level = [dask.delayed(_joined)(joiner, *group) for group in groups]
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    with progress_bar(label, len(ticks), progress) as bar:
        if hasattr(client, "scheduler_info"):
            return _on_cluster(client, level[0], ticks, bar)
        return _here(level[0], ticks, bar)


class _Job:
    """A function that Dask sends once, and does not look into."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function


def _run(job: _Job, *arguments: Any) -> Any:
    # What is worth a warning is found again from the sums, where the user can see it.
    with one_thread(), holding():
        return job.function(*arguments)


def _joined(job: _Job, *records: Any) -> Any:
    return reduce(lambda first, second: _run(job, first, second), records)


def _nothing(_: Any) -> None:
    pass


def _on_cluster(client: Any, task: Any, ticks: list[Any], bar: Any) -> Any:
    from distributed import as_completed

    result, *waiting = client.compute([task, *ticks])
    try:
        for done in as_completed(waiting, loop=client.loop):
            done.result()
            bar.update()
        return result.result()
    finally:
        client.cancel([result, *waiting])


def _here(task: Any, ticks: list[Any], bar: Any) -> Any:
    import dask
    from dask.callbacks import Callback

    keys = {tick.key for tick in ticks}
    # Tasks in threads share one limit, which must be restored when they are all done.
    with one_thread(), Callback(posttask=lambda key, *_: bar.update(key in keys)):
        return dask.compute(task, *ticks)[0]
