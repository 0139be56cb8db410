"""The paper's study: four scenarios, three sizes, 500 replications and 100,000 test rows."""

from itertools import product
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.common import Settings, show

SCENARIOS = ("O1+PS1", "O1+PS2", "O2+PS1", "O2+PS2")
SIZES = (800, 1000, 1500)
OURS = ("three_split", "pooled", "paper")
METHODS = (*OURS, "log_linear", "earl", "delta_learning", "q_learning")


def main(settings: Settings) -> None:
    study = settings.study("paper", list(product(SCENARIOS, SIZES)), METHODS, 500, 100_000)
    summary = study.summary()
    coverage = study.coverage()
    for method in OURS:
        columns = ["coverage", "coverage_mcse", "error_over_bound", "error_over_bound_mcse"]
        table = coverage.join(summary[columns]).xs(method, level="method")
        show(f"Coverage of 95% intervals: {method}", table)
    for measure, digits in (("rank_correlation", 4), ("value", 4), ("regret", 5)):
        for column in (measure, f"{measure}_mcse"):
            show(column, summary[column].unstack()[list(METHODS)], digits)
    for measure in ("rank_correlation", "value"):
        path = settings.output / f"paper-{measure.replace('_', '-')}.png"
        _draw(study.replications, measure, path)


def _draw(replications: pd.DataFrame, measure: str, path: Path) -> None:
    figure = Figure(figsize=(10, 7), layout="constrained")
    shades = dict(zip(SIZES, ("white", "0.8", "0.55"), strict=True))
    for ax, name in zip(figure.subplots(2, 2, sharey=True).flat, SCENARIOS, strict=True):
        rows = replications[replications["scenario"] == name]
        for k, (n, shade) in enumerate(shades.items()):
            ax.boxplot(
                [rows.loc[(rows["n"] == n) & (rows["method"] == m), measure] for m in METHODS],
                positions=[j + (k - 1) * 0.27 for j in range(len(METHODS))],
                widths=0.22,
                orientation="horizontal",
                showfliers=False,
                patch_artist=True,
                boxprops={"facecolor": shade},
                medianprops={"color": "black"},
                label=f"n = {n:,}",
            )
        if measure == "value":
            best = (rows["value"] + rows["regret"]).mean()
            ax.axvline(best, color="black", linestyle=":", label="Best rule")
        ax.set_yticks(range(len(METHODS)), METHODS)
        ax.set(title=name, xlabel=measure.replace("_", " ").capitalize())
        ax.locator_params(axis="x", nbins=5)
        ax.set_ylim(len(METHODS) - 0.4, -0.6)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    figure.savefig(path, dpi=90)
    print(f"Wrote {path}")
