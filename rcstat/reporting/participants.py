"""The table of the rows that were used and dropped, and the caveats that a reader must see."""

import re

from rcstat.design.horizon import CENSORED, COMPETING, EVENT
from rcstat.fitted.fit import SIGNIFICANCE, BaseFit, Fit
from rcstat.formula.names import readable
from rcstat.reporting import notes
from rcstat.reporting.line import INDENT
from rcstat.reporting.section import Rows, padded
from rcstat.reporting.style import Style, horizon_text

_MISSING = re.compile(r".* rows have missing values (\(.*\)), and were dropped\.")


def participants(fit: BaseFit, style: Style) -> Rows:
    """Count the rows, and each arm's events."""
    study, first = fit.study, fit.contrasts[0]
    record = first.record
    arms = [(first, 0), *((each, 1) for each in fit.contrasts)]
    columns = {"n": [(each.record.n_control, each.record.n_treated)[k] for each, k in arms]}
    if record.follow_up is not None:
        kinds = {"Events": EVENT, "Competing events": COMPETING, "Censored": CENSORED}
        if not any(map(notes.competes, fit.contrasts)):
            del kinds["Competing events"]
        ends = [each.record.follow_up.counts[k] for each, k in arms if each.record.follow_up]
        by = horizon_text(study, style.labels)
        columns |= {f"{name} by {by}": [own[kind] for own in ends] for name, kind in kinds.items()}
    elif first.is_risk and (training := fit.members[0].setup.training) is not None:
        columns["Events"] = training.sample.counts[1, study.arms.places].tolist()
    rows = [["", *columns], ["In the data", f"{record.n_rows:,}"]]
    rows += [["Excluded", f"{record.n_rows - record.nobs:,}"], ["Analysed", f"{record.nobs:,}"]]
    for arm, *counts in zip(study.arms.compared, *columns.values(), strict=True):
        rows.append([INDENT + style.arm(study, arm), *(f"{count:,}" for count in counts)])
    if others := record.nobs - sum(columns["n"]):
        rows.append([INDENT + "Other arms", f"{others:,}"])
    return padded(rows)


def exclusions(fit: BaseFit, style: Style) -> list[str]:
    """Say why rows were dropped, with the columns' labels in place of their names."""
    found = [note for note in fit.contrasts[0].record.notes if note.endswith("were dropped.")]
    found = [_MISSING.sub(r"Rows were excluded for missing values \1.", note) for note in found]
    return [re.sub(r"'([^']*)': ", lambda m: f"{style.label(m[1])}: ", note) for note in found]


def caveats(fit: BaseFit, style: Style) -> list[str]:
    """Return what would change a reader's conclusion, without the advice that goes with it."""
    by_arm = {
        style.short_arm(fit.study, each.study.arms.treated): _caveats(each, style)
        for each in fit.contrasts
    }
    found = notes.by_owner(by_arm)
    if fit.study.has_terms and fit.heterogeneity.pvalue >= SIGNIFICANCE:
        found.append(
            "The test of heterogeneity does not reject, so no single multiplier should be read as "
            "a finding."
        )
    return found


def _caveats(fit: Fit, style: Style) -> list[str]:
    found = [] if fit.estimate.converged else ["The fit did not converge, so it is unreliable."]
    if fit.distrust:
        found.append(
            f"Overlap is poor: {fit.average().unmatched:.1%} of the population have next to no "
            "counterparts in one arm, so the overall effects are not to be trusted."
        )
    found += [f"{each}, so the intervals are not to be trusted." for each in fit.grave_findings]
    if fit.missed and fit.record.misfit is not None:
        term = readable(str(fit.record.misfit.term), style.labels)
        found.append(f"The test of misfit rejects: the ratio may also vary with {term}.")
    return found
