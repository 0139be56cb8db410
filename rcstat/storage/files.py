"""Saving a fit, and opening one."""

import io
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
import pandas as pd

from rcstat.exceptions import InputError
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import SIGNIFICANCE, Fit
from rcstat.fitted.pooled import PooledFit
from rcstat.fitted.shrunk import ShrunkFit
from rcstat.fitted.sparse import SparseFit
from rcstat.policy.tree import Tree
from rcstat.storage import archive, schema
from rcstat.storage.arms import describe_arms, restore_arms
from rcstat.storage.document import describe, restore
from rcstat.storage.sparse import describe_sparse, restore_sparse
from rcstat.storage.tree import restore_tree

_DOCUMENTS: dict[type, Callable[[Any], schema.Part]] = {
    Fit: describe,
    ShrunkFit: describe,
    ArmsFit: describe_arms,
    PooledFit: lambda fit: schema.PooledDocument([describe(each) for each in fit.members]),
    SparseFit: describe_sparse,
}


def to_bytes(fit: Fit | ArmsFit) -> bytes:
    """Return the content of a fit's file."""
    return archive.pack(msgspec.structs.asdict(_DOCUMENTS[type(fit)](fit)))


def save(fit: Fit | ArmsFit, path: str | os.PathLike[str]) -> None:
    """Write a fit, without its training rows, once it is sure that the file opens."""
    content = to_bytes(fit)
    study = fit.study
    expressions = [study.outcome.expression, *study.terms.expressions]
    expressions += study.confounders.expressions
    functions = {name: own for each in expressions for name, own in each.externals.items()}
    try:
        open_file(io.BytesIO(content), "The model", functions)
    except InputError as error:
        cause = error.__cause__ or error
        raise InputError(
            f"The model was not saved, because its file would not open: {cause}. Compute any "
            "unusual term as a column beforehand, and fit again."
        ) from error
    archive.write(Path(path), content)


def open_path(
    path: str | os.PathLike[str], functions: Mapping[str, Any]
) -> Fit | ArmsFit | tuple[Tree, pd.DataFrame]:
    """Open a saved fit, or a tree and its value. ``functions`` are those that a formula calls."""
    with Path(path).expanduser().open("rb") as file:
        document = archive.unpack(file, str(path))
    if "tree" not in document:
        return _restored(document, str(path), functions)
    try:
        return restore_tree(document)
    except (msgspec.ValidationError, RecursionError, ValueError) as error:
        raise archive.damaged(str(path), error) from error


def open_file(file: BinaryIO, name: str, functions: Mapping[str, Any]) -> Fit | ArmsFit:
    """Open a fit from a binary file object. ``name`` is for messages."""
    return _restored(archive.unpack(file, name), name, functions)


def _restored(document: dict[str, Any], name: str, functions: Mapping[str, Any]) -> Fit | ArmsFit:
    fit: Fit | ArmsFit
    try:
        if "lasso" in document:
            return restore_sparse(msgspec.convert(document, schema.SparseDocument), functions)
        if "contrasts" in document:
            fit = restore_arms(msgspec.convert(document, schema.ArmsDocument), functions)
        elif "imputations" in document:
            members = msgspec.convert(document, schema.PooledDocument).imputations
            fit = PooledFit.of([restore(each, functions) for each in members])
        else:
            fit = restore(msgspec.convert(document, schema.Document), functions)
        if not fit.study.has_terms:
            return fit
        # Arrays of the right shape can still be singular. That should fail here, and not later.
        for each in fit.contrasts:
            each.effect_model.along_index(SIGNIFICANCE)
            each.intervals(SIGNIFICANCE)
            each.heterogeneity  # noqa: B018
        fit.heterogeneity  # noqa: B018
    except InputError:
        raise
    except (msgspec.ValidationError, RecursionError, SyntaxError, ValueError) as error:
        raise archive.damaged(name, error) from error
    return fit
