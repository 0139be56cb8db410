"""A fit as the saved document, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec.structs import asdict

from rcstat.design.scales import ColumnScales
from rcstat.design.setup import Setup
from rcstat.estimation.averaging import Posterior
from rcstat.estimation.fit import Estimate, FitOptions
from rcstat.estimation.index import LinkOptions
from rcstat.estimation.repeats import SeedNoise
from rcstat.estimation.slope import Slopes
from rcstat.estimation.spline import Basis, Link
from rcstat.fitted.fit import Fit, FitRecord, FollowUp
from rcstat.fitted.misfit import MisfitTest
from rcstat.fitted.options import DEFAULTS
from rcstat.fitted.shrunk import ShrunkFit
from rcstat.inference.average import ArmMeans, Average
from rcstat.inference.band import Band
from rcstat.inference.effect_model import EffectModel
from rcstat.inference.mean_model import MeanModel
from rcstat.inference.no_index import NoIndex
from rcstat.inference.populations import TARGETS
from rcstat.inference.reference import Reference
from rcstat.inference.total import TotalMean
from rcstat.language import reworded
from rcstat.nuisance.features import Curve, Features
from rcstat.nuisance.spec import Nuisance
from rcstat.numerics.parallel import Workers
from rcstat.storage import schema
from rcstat.storage.study import describe_study, restore_study
from rcstat.version import __version__


def describe(fit: Fit) -> schema.Document:
    """Turn a fit into plain data and arrays."""
    shrinkage = None
    if (posterior := fit.estimate.posterior) is not None:
        arrays = (posterior.draws, posterior.inclusion, posterior.families)
        shrinkage = schema.Shrinkage(_describe_estimate(fit.unshrunk.estimate), *arrays)
    return schema.Document(
        **common_entries(fit),
        estimate=_describe_estimate(fit.estimate),
        band=_describe_band(fit.effect_model.band) if fit.study.has_terms else None,
        shrinkage=shrinkage,
    )


def _describe_estimate(estimate: Estimate) -> schema.Estimate:
    slopes = estimate.slopes
    entries = index_entries(estimate)
    return schema.Estimate(
        **entries, slopes=slopes.values, slopes_covariance=slopes.covariance, kept=estimate.kept
    )


def _estimate(saved: schema.Estimate) -> Estimate:
    slopes = Slopes(saved.slopes, saved.slopes_covariance, saved.converged)
    return replace(restore_estimate(saved, slopes), kept=saved.kept)


def common_entries(fit: Fit) -> dict[str, Any]:
    """Return the entries of ``schema.Common``."""
    roles = schema.Learners.__struct_fields__
    learners = {role: _learner(getattr(fit.options.nuisance, role)) for role in roles}
    model = fit.effect_model
    total, risk = (model.total_mean, model.risk_model) if fit.study.has_terms else (None, None)
    return {
        "written_by": __version__,
        "study": describe_study(fit.study),
        "facts": _describe_facts(fit),
        "learners": schema.Learners(**learners),
        "total_mean": total and _describe_total_mean(total),
        "baseline_risk": risk and schema.MeanModel(**_mean_entries(risk)),
    }


def restore(saved: schema.Document, functions: Mapping[str, Any]) -> Fit:
    """Rebuild a fit."""
    setup, options, facts = restore_common(saved, functions, saved.estimate.n_repeats)
    estimate = _estimate(saved.estimate)
    if saved.band is None:
        return Fit(setup, options, NoIndex(estimate, Reference(saved.facts.df)), facts)
    further = (Reference(saved.facts.df), _band(saved.band), *restore_means(saved))
    if (shrinkage := saved.shrinkage) is None:
        return Fit(setup, options, EffectModel.ready(estimate, *further), facts)
    posterior = Posterior(shrinkage.draws, shrinkage.inclusion, shrinkage.families)
    model = EffectModel.ready(replace(estimate, posterior=posterior), *further)
    return ShrunkFit(setup, options, model, facts, raw=_estimate(shrinkage.unshrunk))


def restore_common(
    saved: schema.Common, functions: Mapping[str, Any], n_repeats: int
) -> tuple[Setup, FitOptions, FitRecord]:
    """Rebuild what every fit has."""
    facts = saved.facts
    setup = Setup(restore_study(saved.study, functions), None, facts.formula)
    options = FitOptions(
        method=facts.method,
        nuisance=Nuisance(**asdict(saved.learners)),
        link=LinkOptions(facts.monotone),
        n_repeats=n_repeats,
        seed=facts.seed,
        workers=Workers(DEFAULTS.n_jobs),
    )
    return setup, options, _facts(facts)


def _learner(choice: Any) -> str:
    """A file holds no estimator of the user's, and no predictions."""
    return choice if isinstance(choice, str) else DEFAULTS.nuisance


def _describe_facts(fit: Fit) -> schema.Facts:
    facts = fit.record
    targets = facts.averages if fit.setup.training is None else TARGETS
    return schema.Facts(
        formula=fit.setup.formula,
        n_rows=facts.n_rows,
        n_control=facts.n_control,
        n_treated=facts.n_treated,
        n_bounded=facts.n_bounded,
        method=fit.options.method,
        monotone=fit.options.link.monotone,
        seed=fit.options.seed,
        averages={target: _describe_average(fit.among(target).average()) for target in targets},
        notes=facts.notes,
        df=fit.reference.df,
        misfit=None if facts.misfit is None else schema.Misfit(**vars(facts.misfit)),
        spreads=_describe_spreads(fit.scales),
        follow_up=None if facts.follow_up is None else schema.FollowUp(**vars(facts.follow_up)),
        n_others=facts.n_others,
    )


def _facts(saved: schema.Facts) -> FitRecord:
    return FitRecord(
        n_rows=saved.n_rows,
        n_control=saved.n_control,
        n_treated=saved.n_treated,
        n_bounded=saved.n_bounded,
        averages={target: _average(each) for target, each in saved.averages.items()},
        notes=list(map(reworded, saved.notes)),
        misfit=None if saved.misfit is None else MisfitTest(**asdict(saved.misfit)),
        scales=None if saved.spreads is None else _spreads(saved.spreads),
        follow_up=None if saved.follow_up is None else FollowUp(**asdict(saved.follow_up)),
        n_others=saved.n_others,
    )


def _describe_average(average: Average) -> schema.Average:
    means = None
    if (held := average.means) is not None:
        values, errors = (tuple(pair.tolist()) for pair in (held.values, held.errors))
        means = schema.ArmMeans(values, errors, held.ceiling)
    return schema.Average(average.log_ratio, average.se, average.unmatched, means)


def _average(saved: schema.Average) -> Average:
    means = None
    if (held := saved.means) is not None:
        means = ArmMeans(np.array(held.values), np.array(held.errors), held.ceiling)
    return Average(saved.log_ratio, saved.se, saved.unmatched, means)


def _describe_spreads(spreads: ColumnScales) -> schema.Spreads:
    iqr = None if spreads.iqr is None else spreads.iqr.tolist()
    return schema.Spreads(
        spreads.sd.tolist(), iqr, spreads.step.tolist(), spreads.indicator.tolist()
    )


def _spreads(saved: schema.Spreads) -> ColumnScales:
    iqr = None if saved.iqr is None else np.array(saved.iqr)
    return ColumnScales(np.array(saved.sd), iqr, np.array(saved.step), np.array(saved.indicator))


def _describe_link(link: Link) -> schema.Link:
    return schema.Link(link.basis.knots, link.basis.degree, link.coefs)


def _link(saved: schema.Link) -> Link:
    return Link(Basis(saved.knots, saved.degree), saved.coefs)


def index_entries(estimate: Estimate) -> dict[str, Any]:
    """Return the entries of ``schema.Index``."""
    return {
        "direction": estimate.direction,
        "span": estimate.span,
        "propensity_model": estimate.propensity_model,
        "outcome_model": estimate.outcome_model,
        "n_repeats": estimate.n_repeats,
        "noise": schema.Noise(**vars(estimate.noise)),
        "converged": bool(estimate.converged),
        "link": _describe_link(estimate.link),
    }


def restore_estimate(saved: schema.Index, slopes: Slopes) -> Estimate:
    """Rebuild an estimate."""
    return Estimate(
        slopes=slopes,
        direction=saved.direction,
        link=_link(saved.link),
        span=saved.span,
        propensity_model=saved.propensity_model,
        outcome_model=saved.outcome_model,
        n_repeats=saved.n_repeats,
        noise=SeedNoise(**asdict(saved.noise)),
        converged=saved.converged,
    )


def _describe_band(band: Band) -> schema.Band:
    basis = schema.Basis(band.basis.knots, band.basis.degree)
    gradient = _describe_link(band.gradient)
    arrays = (band.centre, band.rotation, band.coefs, band.covariance)
    return schema.Band(*arrays, basis, gradient, band.delta_index)


def _band(saved: schema.Band) -> Band:
    basis = Basis(saved.basis.knots, saved.basis.degree)
    gradient = _link(saved.gradient)
    fitted = (saved.coefs, saved.covariance, saved.delta_index)
    return Band(saved.centre, saved.rotation, basis, gradient, *fitted)


def _describe_total_mean(total: TotalMean) -> schema.TotalMean:
    entries = _mean_entries(total.model)
    return schema.TotalMean(**entries, ceiling=total.ceiling, treated_share=total.treated_share)


def _mean_entries(model: MeanModel) -> dict[str, Any]:
    features = model.features
    return {
        "coefs": model.coefs,
        "covariance": model.covariance,
        "span": model.span,
        "bound": model.bound,
        "centre": features.centre,
        "scale": features.scale,
        "columns": model.columns.tolist(),
        "pairs": tuple(features.pairs.tolist()),
        "curves": [
            schema.Curve(column, curve.quantiles, curve.positions, curve.mixing)
            for column, curve in features.curves.items()
        ],
    }


def _mean_model(saved: schema.MeanModel) -> MeanModel:
    curves = {c.column: Curve(c.quantiles, c.positions, c.mixing) for c in saved.curves}
    features = Features(saved.centre, saved.scale, np.array(saved.pairs, int), curves)
    columns = np.array(saved.columns, int)
    return MeanModel(features, columns, saved.coefs, saved.covariance, saved.span, saved.bound)


def restore_means(saved: schema.Common) -> tuple[TotalMean, MeanModel | None]:
    """Rebuild the models of S and of the baseline risk."""
    total, risk = saved.total_mean, saved.baseline_risk
    assert total is not None
    n_arms = len(saved.study.arms.every)
    return (
        TotalMean(_mean_model(total), total.ceiling, total.treated_share, n_arms),
        None if risk is None else _mean_model(risk),
    )
