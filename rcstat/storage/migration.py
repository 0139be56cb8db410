"""Documents of older format versions, brought up to the present one a step at a time."""

from collections.abc import Callable
from typing import Any

Document = dict[str, Any]


def _from_version_1(document: Document) -> None:
    """It had one overall ratio, and gave every number to a formula as a float."""
    facts = document["facts"]
    log_ratio, se = facts.pop("average")
    unmatched = facts["n_bounded"] / (facts["n_control"] + facts["n_treated"])
    average = {"log_ratio": log_ratio, "se": se, "unmatched": unmatched, "control_mean": None}
    facts["averages"] = {"all": average}
    study = document["study"]
    study["integer"] = []
    for expression in (
        study["outcome"],
        *study["terms"]["factors"],
        *study["confounders"]["factors"],
    ):
        # astype(int) was listed among the user's own functions, so the file would not open.
        own = expression["functions"]
        expression["functions"] = [name for name in own if name not in ("float", "int")]


_STEPS: list[Callable[[Document], None]] = [_from_version_1]
VERSION = len(_STEPS) + 1


def migrate(document: Document, version: int) -> None:
    """Change a document of some version, in place, into one of ``VERSION``."""
    for step in _STEPS[version - 1 :]:
        step(document)
