"""A regularised fit as the saved document, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec.structs import asdict

from rcstat.estimation.decorrelated import Decorrelated
from rcstat.estimation.lasso_path import Path
from rcstat.estimation.slope import Slopes
from rcstat.fitted.fitting_sparse import lasso_options
from rcstat.fitted.sparse import SparseFit
from rcstat.inference.direction import JointTest
from rcstat.inference.reference import Reference
from rcstat.inference.sparse_model import SparseEffectModel
from rcstat.storage import document, schema


def describe_sparse(fit: SparseFit) -> schema.SparseDocument:
    """Turn a fit into plain data and arrays."""
    effect_model = fit.effect_model
    lasso = fit.options.lasso
    path = fit.path
    assert isinstance(effect_model, SparseEffectModel)
    assert lasso is not None
    slopes = fit.decorrelated
    return schema.SparseDocument(
        **document.common_entries(fit),
        index=schema.Index(**document.index_entries(effect_model.estimate)),
        total_columns=effect_model.total_columns.tolist(),
        lasso=schema.Lasso(
            alpha=lasso.alpha,
            kept=lasso.kept,
            alphas=path.alphas,
            losses=path.losses,
            columns=path.columns.tolist(),
            slopes=path.slopes,
            chosen=path.chosen,
        ),
        decorrelated=schema.Decorrelated(slopes.values, slopes.root, slopes.extra),
        heterogeneity=(fit.any_slope.statistic, fit.any_slope.pvalue),
    )


def restore_sparse(saved: schema.SparseDocument, functions: Mapping[str, Any]) -> SparseFit:
    """Rebuild a fit."""
    setup, options, facts = document.restore_common(saved, functions, n_repeats=1)
    index = saved.index
    lasso = saved.lasso
    chosen = replace(lasso_options(setup.study.terms, lasso.alpha, []), kept=lasso.kept)
    columns = np.array(lasso.columns, int)
    path = Path(lasso.alphas, lasso.losses, columns, lasso.slopes, lasso.chosen, index.converged)
    penalised = path.slopes_at(path.chosen, len(index.direction))
    estimate = document.restore_estimate(
        index, Slopes(penalised, np.empty((0, 0)), index.converged)
    )
    effect_model = SparseEffectModel.saved(
        estimate,
        Reference(saved.facts.df),
        np.array(saved.total_columns, int),
        *document.restore_means(saved),
    )
    statistic, pvalue = saved.heterogeneity
    return SparseFit(
        setup,
        replace(options, lasso=chosen),
        effect_model,
        facts,
        decorrelated=Decorrelated(**asdict(saved.decorrelated), converged=index.converged),
        path=path,
        any_slope=JointTest(statistic, 1, pvalue),
    )
