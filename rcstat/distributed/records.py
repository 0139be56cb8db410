"""Records of sums, which the parts of a frame return and which are then added up.

A record is a number, an array, anything with its own ``+``, or a tuple, list or dict of records.
None stands for no rows. A field named ``by_cluster`` has a row for each cluster.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rcstat.numerics.arrays import Floats, Ints


def _like(record: Any, parts: Any) -> Any:
    return getattr(record, "_make", type(record))(parts)


def add(first: Any, second: Any) -> Any:
    """Add two records of one shape. Dicts may have different keys."""
    if first is None or second is None:
        return second if first is None else first
    if isinstance(first, dict):
        return {key: add(first.get(key), second.get(key)) for key in first | second}
    if isinstance(first, tuple | list):
        return _like(first, (add(*pair) for pair in zip(first, second, strict=True)))
    return first + second


def _by_cluster(record: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(record, dict):
        return {key: _by_cluster(part, change) for key, part in record.items()}
    if not isinstance(record, tuple | list):
        return record
    record = _like(record, (_by_cluster(part, change) for part in record))
    own = getattr(record, "by_cluster", None)
    return record if own is None else record._replace(by_cluster=change(own))


def among_clusters(record: Any, places: Ints, n_clusters: int) -> Any:
    """Move the sums of a block's clusters to their ``places`` among all, as sparse arrays."""
    from scipy.sparse import csr_array

    def moved(sums: Floats) -> Any:
        rows, columns = np.nonzero(sums)
        return csr_array(
            (sums[rows, columns], (places[rows], columns)), (n_clusters, sums.shape[1])
        )

    return _by_cluster(record, moved)


def with_dense_clusters(record: Any) -> Any:
    """Make those plain arrays again."""
    return _by_cluster(record, lambda sums: sums.toarray())
