"""A fit's checks, as the user sees them."""

from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from rcstat.reporting.escape import without_mathematics


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The tables behind a fit's checks, and the findings in words.

    Attributes
    ----------
    overlap
        For each arm, the range of P(treated) and the share of it outside 0.05 to 0.95.
    balance
        For each column, the standardised difference between the arms, before and after weighting
        by the inverse propensity.
    effective_size
        For each arm, the rows, and the number of equally weighted rows that they are worth.
    agreement
        For each fit that leaves out a fifth of the rows, how well it agrees with the full fit.
    calibration
        For each fifth of the held-out predictions, the predicted and the observed ratio.
    findings
        What looks wrong, and what to try. It is empty if nothing does.
    influence
        The ten rows, or clusters, that move the fit most: each one's share of the leverage, and how
        many standard errors the slopes and the overall ratio would shift without it.
    """

    overlap: pd.DataFrame
    balance: pd.DataFrame
    effective_size: pd.DataFrame
    agreement: pd.DataFrame
    calibration: pd.DataFrame
    findings: list[str]
    influence: pd.DataFrame

    @classmethod
    def of_arms(cls, by_arm: dict[Any, dict[str, Any]]) -> "Diagnostics":
        """Stack the checks of several arms against the control."""
        findings = [f"{arm}: {text}" for arm, own in by_arm.items() for text in own["findings"]]
        tables = {
            name: pd.concat({arm: own[name] for arm, own in by_arm.items()}, names=["contrast"])
            for name in cls.__dataclass_fields__.keys() - {"findings"}
        }
        return cls(findings=findings, **tables)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {name: table for name, table in vars(self).items() if name != "findings"}
        tables["balance"] = self.balance.sort_values("before", key=abs, ascending=False)
        return {k.replace("_", " ").capitalize(): t.round(3) for k, t in tables.items() if len(t)}

    def __repr__(self) -> str:
        parts = [f"{name}\n{table.to_string()}" for name, table in self._tables().items()]
        findings = "\n".join(f"- {finding}" for finding in self.findings or ["None."])
        return "\n\n".join([*parts, f"Findings\n{findings}"])

    def _repr_html_(self) -> str:
        parts = [f"<h4>{name}</h4>{table.to_html()}" for name, table in self._tables().items()]
        findings = "".join(f"<li>{escape(finding)}</li>" for finding in self.findings or ["None."])
        return without_mathematics(f"<h4>Findings</h4><ul>{findings}</ul>{''.join(parts)}")
