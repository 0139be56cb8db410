"""The reference page for Python, which mkdocstrings fills from the docstrings."""

import rcstat

_PACKAGES = (rcstat.baselines, rcstat.simulation, rcstat.datasets)
_FIRST = (
    "RCModel",
    "RCResults",
    "RCArmsResults",
    "RCShrunkResults",
    "RCRegularizedResults",
    "RCPooledResults",
)
_WITH_INHERITED = ("RCModel", "RCResults", "QLearning")  # Others would only repeat them.
# A user is handed these, and never imports them.
_RETURNED = (
    "results.slopes.SlopeResults",
    "fitted.predictions.PredictionResults",
    "fitted.misfit.MisfitTest",
    "reporting.diagnostics.Diagnostics",
    "results.sensitivity.Sensitivity",
    "comparison.Comparison",
)


def _entry(path: str, level: int) -> str:
    inherits = "true" if path.endswith(_WITH_INHERITED) else "false"
    return f"::: {path}\n    options: {{heading_level: {level}, inherited_members: {inherits}}}\n"


def python_reference() -> str:
    """Return an entry for every public name."""
    modules = [package.__name__.rpartition(".")[2] for package in _PACKAGES]
    names = [name for name in rcstat.__all__ if name not in (*_FIRST, *modules)]
    names.sort(key=lambda name: name.endswith(("Error", "Warning")))
    lines = ["# Python reference\n", "Each public name in full. [API](api.md) is the short list.\n"]
    lines += [_entry(f"rcstat.{name}", 2) for name in (*_FIRST, *names)]
    lines += ["## What methods return\n", *(_entry(f"rcstat.{path}", 3) for path in _RETURNED)]
    for package in _PACKAGES:
        lines.append(f"## {package.__name__}\n")
        lines += [_entry(f"{package.__name__}.{name}", 3) for name in package.__all__]
    lines += ["## rcstat.r\n", _entry("rcstat.r.rc_fit", 3)]
    return "\n".join(lines)
