"""Seeds, weights and clusters, carried to every part of a scikit-learn estimator.

Each function that changes an estimator is given our own copy. Importing this is slow.
"""

import inspect
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from sklearn.pipeline import Pipeline

from rcstat.numerics.arrays import Floats, Ints

_N_SPLITS = 5


class WeightedPipeline(Pipeline):
    """A pipeline that takes weights as any estimator does, so that others can pass them on."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None, **params: Any) -> Any:
        if sample_weight is not None:
            params[f"{self.steps[-1][0]}__sample_weight"] = sample_weight
        return super().fit(X, y, **params)


def _children(part: Any) -> list[Any]:
    if isinstance(part, dict):
        return list(part.values())
    if isinstance(part, list | tuple):
        return list(part)
    if hasattr(part, "get_params") and not isinstance(part, type):
        return list(part.get_params(deep=False).values())
    return []


def parts(estimator: Any) -> Iterator[Any]:
    """Yield an estimator and all that it holds, the candidates of a parameter grid included."""
    yield estimator
    for child in _children(estimator):
        yield from parts(child)


def seed_parts(estimator: Any, seed: int) -> None:
    """Seed whatever the user left unseeded."""
    for part in parts(estimator):
        if isinstance(part, type):
            continue
        # Splitters hold a seed that no get_params lists, and some estimators only list theirs.
        if getattr(part, "random_state", seed) is None:
            part.random_state = seed
        elif hasattr(part, "set_params") and part.get_params().get("random_state", seed) is None:
            part.set_params(random_state=seed)


def takes_weights(estimator: Any) -> bool:
    """Say whether weights can reach every part that predicts."""
    return all(_passes_weights(part) for part in parts(estimator) if _predicts(part))


def _predicts(part: Any) -> bool:
    return hasattr(part, "fit") and hasattr(type(part), "predict")


def _passes_weights(part: Any) -> bool:
    if isinstance(part, Pipeline):
        # A subclass may resample the rows, as imbalanced-learn's does.
        return type(part) in (Pipeline, WeightedPipeline)
    parameters = inspect.signature(part.fit).parameters
    if "sample_weight" in parameters:
        return True
    passes_all = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    return passes_all and sum(map(_predicts, parts(part))) > 1


def open_pipelines(estimator: Any) -> None:
    """Let each pipeline take ``sample_weight``."""
    for part in parts(estimator):
        if type(part) is Pipeline:
            part.__class__ = WeightedPipeline


def keep_clusters_whole(estimator: Any, target: Floats, groups: Ints, classes: bool) -> None:
    """Give the outermost cross-validations folds that split no cluster.

    One that lies inside another sees rows that are not known beforehand. Rows come in order of
    cluster, so its default folds, which are not shuffled, split next to none.
    """
    own = getattr(estimator, "cv", "absent") if hasattr(estimator, "get_params") else "absent"
    if isinstance(own, str):
        if not hasattr(estimator, "max_samples"):  # Bagging draws its own rows.
            for child in _children(estimator):
                keep_clusters_whole(child, target, groups, classes)
        return
    if "Group" not in type(own).__name__:
        wanted = own if isinstance(own, int) else getattr(own, "n_splits", _N_SPLITS)
        n_splits = min(wanted, len(np.unique(groups)))
        own = StratifiedGroupKFold(n_splits) if classes else GroupKFold(n_splits)
    estimator.cv = list(own.split(target, target, groups))
