"""A fit of three or more arms as the saved document, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec
from msgspec.structs import asdict

from rcstat.fitted.arms import ArmsFit
from rcstat.inference.reference import Reference
from rcstat.storage import schema
from rcstat.storage.document import describe, restore
from rcstat.storage.study import describe_study


def describe_arms(fit: ArmsFit) -> schema.ArmsDocument:
    """Turn a fit into plain data and arrays. What the arms have in common is written once."""
    documents = [describe(each) for each in fit.fits.values()]
    return schema.ArmsDocument(
        written_by=documents[0].written_by,
        study=describe_study(fit.study),
        learners=documents[0].learners,
        total_mean=documents[0].total_mean,
        baseline_risk=documents[0].baseline_risk,
        contrasts=[schema.Contrast(d.facts, d.estimate, d.band, d.shrinkage) for d in documents],
        slopes_covariance=fit.slopes_covariance,
        ratios_correlation=fit.ratios_correlation,
        levelling=fit.levelling,
        df=fit.reference.df,
        clusters=fit.clusters,
    )


def restore_arms(saved: schema.ArmsDocument, functions: Mapping[str, Any]) -> ArmsFit:
    """Rebuild a fit."""
    control, *others = saved.study.arms.compared
    total = saved.total_mean
    fits = {}
    for label, contrast in zip(others, saved.contrasts, strict=True):
        arms = msgspec.structs.replace(saved.study.arms, compared=[control, label])
        share = contrast.facts.n_treated / (contrast.facts.n_control + contrast.facts.n_treated)
        document = schema.Document(
            written_by=saved.written_by,
            study=msgspec.structs.replace(saved.study, arms=arms),
            learners=saved.learners,
            total_mean=total and msgspec.structs.replace(total, treated_share=share),
            baseline_risk=saved.baseline_risk,
            **asdict(contrast),
        )
        fits[label] = restore(document, functions)
    setup = fits[others[0]].setup
    study = replace(setup.study, arms=setup.study.arms.all_compared())
    between = (saved.slopes_covariance, saved.ratios_correlation, saved.levelling)
    return ArmsFit(replace(setup, study=study), fits, *between, Reference(saved.df), saved.clusters)
