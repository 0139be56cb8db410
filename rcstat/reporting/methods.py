"""A paragraph of methods that says what was run, and its references."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from rcstat.evaluation.transport import Transport
from rcstat.fitted.fit import BaseFit, Fit
from rcstat.formula.names import flagged, is_missing_indicator, readable
from rcstat.inference.reference import percent
from rcstat.reporting.notes import competes
from rcstat.reporting.style import Style, event_text, horizon_text, outcome_text
from rcstat.version import __version__

_MOST_NAMED = 60
_SOURCES = {
    "aipw": "Robins JM, Rotnitzky A, Zhao LP. Estimation of regression coefficients when some "
    "regressors are not always observed. J Am Stat Assoc 1994;89:846-866.",
    "cross-fitting": "Chernozhukov V, Chetverikov D, Demirer M, et al. Double/debiased machine "
    "learning for treatment and structural parameters. Econom J 2018;21:C1-C68.",
    "overlap": "Li F, Morgan KL, Zaslavsky AM. Balancing covariates via propensity score "
    "weighting. J Am Stat Assoc 2018;113:390-400.",
    "nnt": "Altman DG. Confidence intervals for the number needed to treat. BMJ "
    "1998;317:1309-1312.",
    "index": "Liang M, Yu M. Relative contrast estimation and inference for treatment "
    "recommendation.",
    "rubin": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "fdr": "Benjamini Y, Hochberg Y. Controlling the false discovery rate. J R Stat Soc B "
    "1995;57:289-300.",
    "bounds": "Dorn J, Guo K, Kallus N. Doubly-valid/doubly-sharp sensitivity analysis for causal "
    "inference with unmeasured confounding.",
    "e-value": "VanderWeele TJ, Ding P. Sensitivity analysis in observational research: "
    "introducing the E-value. Ann Intern Med 2017;167:268-274.",
}
_ESTIMATORS = {
    "three_split": "their doubly robust loss and a recalibrated form of their three-split "
    "efficient estimator",
    "pooled": "minimising their efficiently weighted, doubly robust loss on all rows",
    "paper": "their three-split efficient estimator (Algorithm 3)",
    "doubly_robust": "their unweighted doubly robust estimator",
    "lasso": "their doubly robust loss with a lasso penalty",
}
# What a summary's settings call each learner, and what a paper would.
_LEARNERS = {
    "boosting": "gradient boosting",
    "kernel": "kernel regression",
    "Kaplan": "the Kaplan-Meier estimator in each arm",
    "Cox": "a penalised Cox model with a baseline hazard for each arm",
    "multinomial": "penalised multinomial regression",
    "GLM": "a penalised generalised linear model",
    "supplied": "the analyst's own predictions",
}


def in_words(items: list[str]) -> str:
    """Join some names as a sentence does."""
    comma, last = ("; ", "; and ") if any("," in item for item in items) else (", ", " and ")
    return last.join(filter(None, [comma.join(items[:-1]), *items[-1:]]))


def named_terms(terms: Iterable[str], style: Style) -> str:
    """Name some terms in a sentence, or count them if they are many."""
    names = list(dict.fromkeys(readable(t, style.labels) for t in terms if not flagged(t)))
    return in_words(names) if len(names) <= _MOST_NAMED else f"{len(names):,} covariates"


def _learner(names: list[str | None]) -> str:
    found = (
        next((text for key, text in _LEARNERS.items() if key in name), name)
        for name in filter(None, names)
    )
    return " or ".join(dict.fromkeys(found))


@dataclass
class Methods:
    """It numbers the ``references`` in the order in which its sentences cite them."""

    fit: BaseFit
    style: Style
    references: list[str] = field(default_factory=list)

    def _cite(self, *keys: str) -> str:
        self.references += [_SOURCES[key] for key in keys]
        last = len(self.references)
        return f"[{', '.join(map(str, range(last - len(keys) + 1, last + 1)))}]"

    @property
    def _first(self) -> Fit:
        return self.fit.contrasts[0]

    @property
    def _every(self) -> list[Fit]:
        return [member for contrast in self.fit.contrasts for member in contrast.members]

    def paragraph(
        self, has_subgroups: bool, has_sensitivity: bool, transport: Transport | None
    ) -> str:
        """Return the text."""
        sentences = [*self._estimand(), *self._adjustment(), *self._censoring(), *self._design()]
        if self.fit.study.has_terms:
            sentences += self._modifiers()
        if has_subgroups:
            sentences.append(
                "Each subgroup's effect was estimated alone, in the same way as the overall one, "
                "with Welch-type tests of interaction on the ratio and the difference scales."
            )
        if has_sensitivity:
            sentences.append(
                "Sensitivity to unmeasured confounding was assessed by bounds under the marginal "
                f"sensitivity model {self._cite('bounds')}, and by the E-value "
                f"{self._cite('e-value')}."
            )
        if transport is not None:
            source = (
                "covariates" if transport.baseline is None else "covariates and untreated outcomes"
            )
            sentences.append(
                f"The effect was transported to {transport.n_people:,} other people from their "
                f"{source}, by a doubly robust estimator that weights the study by the odds of "
                "being among them. Its variance includes that of both samples."
            )
        sentences.append(
            f"Intervals are {percent(self.style.alpha)}, and p-values are two-sided. The analysis "
            f"used rcstat {__version__}, with the random seed {self._first.options.seed}."
        )
        return " ".join(sentences)

    def _estimand(self) -> list[str]:
        study, style = self.fit.study, self.style
        kind = "rate" if study.roles.exposure else "probability" if self._first.is_risk else "mean"
        what = f"{kind} of {outcome_text(study, style.labels)}"
        if (horizon := study.outcome.horizon) is not None:
            kind = "cumulative incidence of"
            if horizon.estimand != "risk":
                kind = "restricted mean time lost (RMTL) to"
            what = (
                f"{kind} {event_text(study, style.labels)} by {horizon_text(study, style.labels)}"
            )
        control, *others = (style.arm(study, arm) for arm in study.arms.compared)
        people = {
            "all": "in all participants (the average treatment effect)",
            "treated": "among the treated (ATT)",
        }.get(self.fit.target) or f"under overlap weights (ATO) {self._cite('overlap')}"
        found = [
            f"We compared the {what} under {in_words(others)} with that under {control}, as a "
            f"ratio and as a difference, {people}."
        ]
        if self._first.is_risk:
            found.append(
                "The number needed to treat is the reciprocal of the risk difference "
                f"{self._cite('nnt')}."
            )
        if len(others) > 1 and self.fit.target == "all":
            found.append("Intervals between arms are simultaneous, by the largest t statistic.")
        return found

    def _adjustment(self) -> list[str]:
        study = self.fit.study
        known = study.roles.propensity is not None
        terms = [*study.terms.as_written, *study.confounders.as_written]
        estimates = [each.estimate for each in self._every]
        outcome = _learner([each.outcome_model for each in estimates])
        propensity = _learner([each.propensity_model for each in estimates])
        if not terms and not any(
            "supplied" in e.propensity_model + e.outcome_model for e in estimates
        ):
            return ["No covariates were adjusted for." + " The propensity was known." * known]
        adjusting = f", adjusting for {named_terms(terms, self.style)}" if terms else ""
        models = f"The propensity score was estimated by {propensity}, and the outcome's mean by"
        if known:
            models = "The propensity score was known, and the outcome's mean was estimated by"
        return [
            "Each arm's mean was estimated by augmented inverse probability weighting (AIPW) "
            f"{self._cite('aipw')}{adjusting}.",
            f"{models} {outcome}, with cross-fitting {self._cite('cross-fitting')}.",
        ]

    def _censoring(self) -> list[str]:
        follow_ups = [each.record.follow_up for each in self._every if each.record.follow_up]
        found = []
        if censoring := _learner([each.censoring_model for each in follow_ups]):
            event = _learner([each.event_model for each in follow_ups])
            models = f"censoring was modelled by {censoring}, and the event by {event}"
            if event == censoring:
                models = f"censoring and the event were each modelled by {event}"
            found.append(
                "Censoring was allowed for by augmented inverse probability of censoring weighting "
                f"(IPCW), in which {models}."
            )
        if any(map(competes, self.fit.contrasts)):
            found.append("Other events were taken as competing risks.")
        return found

    def _design(self) -> list[str]:
        study, style, record = self.fit.study, self.style, self._first.record
        found = []
        if study.roles.exposure:
            found.append(f"Rates are per unit of {style.label(study.roles.exposure)}.")
        if study.roles.weights:
            found.append(f"Rows were weighted by {style.label(study.roles.weights)}.")
        if study.roles.groups:
            found.append(
                f"Standard errors allow for clustering by {style.label(study.roles.groups)}."
            )
        if any(map(is_missing_indicator, [*study.terms.names, *study.confounders.names])):
            found.append("Missing covariates were handled by the missing-indicator method.")
        if (count := len(self._first.members)) > 1:
            found.append(
                f"Results from {count} imputed data sets were combined by Rubin's rules "
                f"{self._cite('rubin')}."
            )
        if record.n_rows > record.nobs:
            found.append(
                f"We excluded {record.n_rows - record.nobs:,} of {record.n_rows:,} rows, for "
                f"missing values{' or a weight of zero' * bool(study.roles.weights)}."
            )
        return found

    def _modifiers(self) -> list[str]:
        first = self._first
        options = first.options
        found = [
            f"Effect modification by {named_terms(first.study.terms.as_written, self.style)} was "
            f"assessed in Liang and Yu's single-index model {self._cite('index')}, in which the "
            f"log ratio is {'an increasing' if options.link.monotone else 'a smooth'} function of "
            f"a linear index. It was fitted by {_ESTIMATORS[options.method]}."
        ]
        if options.lasso:
            found.append(
                "Slopes were debiased for testing, with q-values for the false discovery rate "
                f"{self._cite('fdr')}, and heterogeneity was tested by Simes's rule."
            )
        else:
            found.append("Heterogeneity was tested by a joint Wald test of the slopes.")
        if first.estimate.posterior:
            found.append(
                "Multipliers were shrunk by Bayesian model averaging over which terms modify the "
                "ratio, and have credible intervals."
            )
        return found
