"""All that R needs to print a fit without Python."""

from rcstat.design.study import Study
from rcstat.r import reports
from rcstat.r.reading import Plain
from rcstat.reporting import broom
from rcstat.results.arms import RCArmsResults
from rcstat.results.base import brief, fit_of
from rcstat.results.regularized import RCRegularizedResults
from rcstat.results.results import RCResults, RCShrunkResults


def describe(results: RCResults | RCArmsResults, codings: Plain | None) -> Plain:
    """Describe two arms, or several."""
    if isinstance(results, RCArmsResults):
        return _of_arms(results, codings)
    fit = fit_of(results)
    summary = reports.layout(results, codings=codings).report(None, "index")
    table = results.tidy().assign(slope=fit.estimate.slopes.values)
    own: Plain
    if isinstance(results, RCRegularizedResults):
        table["coef"] = fit.estimate.direction
        own = {"alpha": results.alpha}
    else:
        own = {"vcov": fit.covariance.to_numpy()}
    if isinstance(results, RCShrunkResults):
        own["inclusion"] = results.inclusion.to_dict()
    return {
        "formula": fit.setup.formula,
        "table": table,
        "slopes_se": results.slopes_bse,
        **own,
        "glance": broom.glance(fit),
        "distrust": fit.distrust,
        "df": fit.reference.t_df and int(min(fit.reference.t_df, 1e6)),
        "settings": dict(summary.sections["settings"].cells),
        "overall": dict(summary.sections["overall"].cells),
        "notes": summary.extra_txt.splitlines(),
        "ratios": reports.cells(summary.sections["ratios"]),
        "missed": fit.missed,
        "weak": fit.weak_signal,
        "brief": brief(reports.layout(results, codings=codings)).as_text(),
        **_of_study(fit.study),
    }


def _of_arms(results: RCArmsResults, codings: Plain | None) -> Plain:
    fit = fit_of(results)
    test = fit.heterogeneity if fit.study.has_terms else ()
    return {
        "formula": fit.setup.formula,
        "contrasts": [describe(each, codings) for each in results.values()],
        "heterogeneity": dict(zip(("statistic", "df", "p.value"), test, strict=False)) or None,
        "weak": fit.weak_signal,
        "brief": brief(reports.layout(results, codings=codings)).as_text(),
        "report": reports.report(results, codings=codings),
        **_of_study(fit.study),
    }


def _of_study(study: Study) -> Plain:
    return {
        "outcome": study.outcome.name,
        "outcome_column": study.outcome.expression.name,
        "treatment": study.arms.column,
        "arms": list(study.arms.compared),
        "higher_is_better": study.higher_is_better,
        "predictors": study.terms.columns,
        "evaluators": [*study.outcome.columns, *study.confounders.columns, *study.roles.columns],
    }
