"""What is written under a table: what to be careful of, and what the numbers mean."""

from collections import Counter
from itertools import chain

import numpy as np

from rcstat.design.horizon import CENSORED, COMPETING, EVENT
from rcstat.design.study import Study
from rcstat.estimation.fit import james_stein, shrinks
from rcstat.exceptions import listed
from rcstat.fitted.fit import Fit
from rcstat.formula.names import flagged, readable, subjects
from rcstat.inference.reference import Reference
from rcstat.reporting.style import POPULATIONS, Style, event_text, horizon_text

_ESTIMANDS = {
    "risk": "risk (cumulative incidence) of",
    "time_lost": "restricted mean time lost (RMTL) to",
}
_SHRUNK = (
    "Slopes, multipliers and predictions are shrunk, by averaging over models of which terms "
    "modify the ratio. Their intervals are credible ones, and rest on a prior that modifiers are "
    "few: one that lies near 1 does not show that its term plays no part. P-values, the means and "
    "the overall ratio are those of the unshrunk fit."
)
_MOST_NAMED = 12
_HARDLY_SHRUNK = 0.99


def cautions(fit: Fit, alpha: float) -> list[str]:
    """Return whatever could change a reader's conclusion."""
    weak = fit.weak_signal
    missed = None if weak and fit.missed and fit.missed in weak else fit.missed
    found = [fit.distrust, weak, missed, _borderline(fit, alpha)]
    return [caution for caution in found if caution]


def by_owner(notes: dict[str, list[str]]) -> list[str]:
    """Give a note once if several arms or fits all have it, and otherwise name those that do."""
    sharing: dict[str, list[str]] = {}
    for owner, own in notes.items():
        for note in dict.fromkeys(own):
            sharing.setdefault(note, []).append(owner)
    return [
        note if len(owners) == len(notes) else f"{', '.join(owners)}: {note}"
        for note, owners in sharing.items()
    ]


def _borderline(fit: Fit, alpha: float) -> str | None:
    """Name the tests that are within twice the seed's noise of their critical value."""
    noise = fit.estimate.noise
    if not (noise.slopes or noise.overall):
        return None
    average = fit.average()
    overall = (average.log_ratio / max(average.se, 1e-150)) ** 2
    tests = {"the overall ratio": (overall, 1, noise.overall, average.pooled or fit.reference)}
    terms = fit.study.terms
    names = terms.names
    shown = fit.notable(alpha)
    sets = {"heterogeneity": list(range(len(names)))} if names else {}
    sets |= {names[place]: [place] for place in sorted(chain(*shown.values()))}
    sets |= {term: places for term, places in terms.places.items() if term in shown}
    for name, places in sets.items():
        test = fit.heterogeneity if len(places) == len(names) else fit.joint_test(places)
        _, reference = fit.reference.together(fit.estimate.slopes, np.eye(len(names))[places])
        tests[name] = (test.statistic, test.df, noise.slopes, reference)
    close = []
    for name, (statistic, df, sd, reference) in tests.items():
        least, most = (max(statistic**0.5 + side * 2 * sd, 0) ** 2 for side in (-1, 1))
        if reference.joint(most, df) < alpha < reference.joint(least, df):
            close.append(name)
    if not close:
        return None
    return (
        f"The p-value for {listed(close)} is so near {alpha:g} that another random_state could put "
        "it on the other side. Report it as borderline, and do not choose among seeds."
    )


def ratio_meaning(fit: Fit, style: Style, *others: Fit) -> str:
    """Say what is divided by what. ``others`` are further arms' fits, in the same table."""
    study = fit.study
    treated = "each arm" if others else style.arm(study, study.arms.treated)
    mean = "rate of" if study.roles.exposure else "probability of" if fit.is_risk else "mean of"
    what = f"{mean} {readable(study.outcome.name, style.labels)}"
    caveat = ""
    if horizon := study.outcome.horizon:
        lost = _ESTIMANDS[horizon.estimand]
        what = f"{lost} {event_text(study, style.labels)} by {horizon_text(study, style.labels)}"
        caveat = " It is not a hazard ratio, and it changes with the horizon."
        if any(map(competes, (fit, *others))):
            caveat += " A competing event counts as none, so more of those lower the mean."
    test = " The test of heterogeneity asks whether the ratio differs between people."
    return (
        f"The ratio is the {what} with {treated} over that with "
        f"{style.arm(study, study.arms.control)}.{caveat} "
        + direction(study)
        + test * study.has_terms
    )


def direction(study: Study) -> str:
    """Say which way is a benefit."""
    better, side = ("Higher", "above") if study.higher_is_better else ("Lower", "below")
    return f"{better} is taken as better, so a ratio {side} 1 is a benefit."


def number_needed_meaning(fit: Fit) -> list[str]:
    """Explain Altman's abbreviations, for a risk."""
    note = "NNTB and NNTH are the numbers needed to treat for one more to benefit, or to be harmed."
    return [note] if fit.is_risk else []


def competes(fit: Fit) -> bool:
    """Say whether anyone met a competing event."""
    follow_up = fit.record.follow_up
    return follow_up is not None and any(counts[COMPETING] for counts in follow_up.counts)


def further_arms(fit: Fit) -> list[str]:
    """Say which rows count for what, if the study has more arms than these two."""
    record = fit.record
    if not record.n_others or fit.target != "all":
        return []
    return [
        f"The study has {len(fit.study.arms.every)} arms. Slopes come from the "
        f"{record.n_control + record.n_treated:,} rows of these two. Means, ratios and values are "
        f"for all {record.nobs:,} people."
    ]


def ends_by_arm(fit: Fit) -> list[str]:
    """Say how a censored outcome's follow-up had ended, under control and then treatment."""
    counts = fit.record.follow_up.counts if fit.record.follow_up else []
    return [
        f"{each[EVENT]:,} events, "
        + (f"{each[COMPETING]:,} competing, " if competes(fit) else "")
        + f"{each[CENSORED]:,} censored"
        for each in counts
    ]


def index_meaning(fit: Fit, style: Style) -> str:
    """Say how to read the coefficients."""
    if fit.estimate.posterior:
        return (
            "The coefs, scaled to length 1, are the index that predictions use. The slope is the "
            "average change in the log ratio per unit. The sd and the interval are the slope's."
        )
    if fit.options.lasso:
        return (
            "The coefs, scaled to length 1, are the index that predictions use. The slope is the "
            "change in the log ratio per unit. The errors, tests and intervals are the slope's."
        )
    if not fit.options.link.monotone and not fit.estimate.link.straight:
        return (
            "The coefficients, scaled to length 1, weigh the columns in a score on which the ratio "
            "depends. The link is free, so a sign does not say which way: plot the link to see."
        )
    table = fit.coefficients
    name = table["tvalues"].abs().idxmax()
    factor = np.exp(np.clip(table["slopes"][name], -50, 50))
    return (
        "A positive coef means that the ratio rises with that column. Coefficients are scaled to "
        "length 1, so only their signs and relative sizes have meaning. The slope is the average "
        f"change in the log ratio per unit: one more unit of {style.label(name)} multiplies the "
        f"ratio by about {factor:.{style.digits + 1}g}. Each p-value tests a zero slope."
    )


def multiplier_meaning(fit: Fit, link: str = "The link") -> str:
    """Say how to read the multipliers."""
    if fit.estimate.turns:
        return f"{link} rises and falls, so no one multiplier describes a term: plot the link."
    note = (
        "A multiplier is a ratio of ratios, or interaction: how many times larger the ratio is for "
        "that step or level, with the other terms fixed. A heading's p-value tests all of its term."
    )
    if not fit.estimate.link.straight:
        note += f" {link} is curved, so multipliers are averages over these rows."
    terms = [term for term in fit.study.terms.places if not flagged(term)]
    uses = Counter(name for term in terms for name in subjects(term))
    if shared := [name for name, count in uses.items() if count > 1]:
        note += f" {listed(shared)} cannot move in one term alone: read those terms together."
    return note


def shrunk_predictions(*fits: Fit) -> list[str]:
    """Say how far the predictions of some arms' fits fall short of their multipliers."""
    members = [each for fit in fits for each in fit.members]
    if not members[0].study.has_terms:
        return []
    if members[0].estimate.posterior:
        return [_SHRUNK]
    if members[0].options.lasso:
        how_far = "by the lasso"
    else:
        shrunk = [each for each in members if shrinks(each.options, each.estimate.link)]
        shares = sorted(each.estimate.kept or james_stein(each.estimate.slopes) for each in shrunk)
        if not shares or shares[0] > _HARDLY_SHRUNK:
            return []
        kept = dict.fromkeys(f"{share:.0%}" for share in (shares[0], shares[-1]))
        how_far = f"keeping {' to '.join(kept)} of their spread on the log scale"
    return [
        f"Predictions are shrunk toward the overall ratio, {how_far}, which makes them more "
        "accurate for new people. The multipliers are not shrunk, so they are further from 1 than "
        "the predictions imply."
    ]


def design(fit: Fit, style: Style, ends: str, reference: Reference) -> str:
    """Say what a table without the head of the summary would hide, such as follow-up's ``ends``."""
    study = fit.study
    others = [readable(term, style.labels) for term in study.confounders.places]
    adjusted = ["the terms"] * study.has_terms
    if others:
        adjusted += [
            ", ".join(others) if len(others) <= _MOST_NAMED else f"{len(others)} confounders"
        ]
    people = POPULATIONS.get(fit.target, f"for all {fit.record.nobs:,} rows")
    note = f"Means are {people} under each arm, "
    if adjusted:
        note += (
            f"adjusted for {' and for '.join(adjusted)}. They are doubly robust (AIPW) estimates."
        )
    else:
        note += "with no adjustment for covariates."
    if ends:
        note += f" Censoring is allowed for by augmented IPCW. By the horizon, {ends}."
    if study.roles.weights:
        note += f" Rows are weighted by {style.label(study.roles.weights)}."
    if reference.df is not None:
        clusters = f"{reference.df + 1:,} clusters of {style.label(str(study.roles.groups))}"
        note += f" Intervals allow for {clusters}."
    if fit.average().means is None:
        note += " This file's release did not store the means."
    return note
