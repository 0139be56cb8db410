"""Documents of older format versions, brought up to the present one a step at a time."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]
_OLD_NOISE = 0.11  # Of z between seeds, on real data, in the fits that version 1 holds.


def _from_version_1(document: Document) -> None:
    """It had one overall ratio, and gave every number to a formula as a float."""
    facts = document["facts"]
    log_ratio, se = facts.pop("average")
    nobs = facts["n_control"] + facts["n_treated"]
    unmatched = facts["n_bounded"] / nobs
    average = {"log_ratio": log_ratio, "se": se, "unmatched": unmatched, "means": None}
    facts["averages"] = {"all": average}
    document["estimate"]["noise"] = {"slopes": _OLD_NOISE, "overall": _OLD_NOISE}
    facts |= {"misfit": None, "spreads": None, "follow_up": None}
    document["learners"] |= {"censoring": "auto", "event": "auto", "competing": "auto"}
    study = document["study"]
    balanced = study["confounders"]["blocks"] or study["roles"]["propensity"] is not None
    document["total_mean"]["treated_share"] = 0.5 if balanced else facts["n_treated"] / nobs
    study["integer"] = []
    study["outcome"]["status"] = None
    for expression in (
        study["outcome"],
        *study["terms"]["factors"],
        *study["confounders"]["factors"],
    ):
        # astype(int) was listed among the user's own functions, so the file would not open.
        own = expression["functions"]
        expression["functions"] = [name for name in own if name not in ("float", "int")]


def _from_version_2(document: Document) -> None:
    """It had two arms, and kept no missing values."""
    for part in ("terms", "confounders"):
        for factor in document["study"][part]["factors"]:
            factor["fill"] = None
    arms = document["study"]["arms"]
    arms["every"] = arms["compared"] = [arms.pop("control"), arms.pop("treated")]
    document["facts"]["n_others"] = 0


def _from_version_3(document: Document) -> None:
    """It gave each row's index the delta method's interval, however weak the signal."""
    for fit in _with_bands(document):
        fit["band"]["delta_index"] = True


def _from_version_4(document: Document) -> None:
    """Its means were all log-linear, and it had no baseline risk and no shrinkage."""
    for whole in document.get("imputations") or [document]:
        whole["total_mean"]["bound"] = whole["baseline_risk"] = None
    for fit in _with_bands(document):
        fit["shrinkage"] = fit["estimate"]["kept"] = None


def _with_bands(document: Document) -> list[Document]:
    fits = document.get("imputations") or document.get("contrasts") or [document]
    return [fit for fit in fits if "band" in fit]


_STEPS: list[Callable[[Document], None]] = [
    _from_version_1,
    _from_version_2,
    _from_version_3,
    _from_version_4,
]
VERSION = len(_STEPS) + 1


def migrate(document: Document, version: int) -> None:
    """Change a document of some version, in place, into one of ``VERSION``."""
    for step in _STEPS[version - 1 :]:
        step(document)
