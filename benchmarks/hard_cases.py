"""Coverage and false positives where the data are harder than the paper's, and curved links."""

import pandas as pd

from benchmarks.common import Settings, show

OURS = ("three_split", "pooled")
BASELINES = ("log_linear", "earl", "delta_learning", "q_learning")
CURVED = (("convex link", 2000), ("steep link", 2000), ("skewed covariates", 2000))
HARD = (
    *CURVED,
    ("costs", 2000),
    ("rare events", 10_000),
    ("few treated", 2000),
    ("non-linear confounding", 2000),
    ("poor overlap", 2000),
    ("B10", 4000),
    ("B18", 530),
)
CONSTANT = (("N", 1000), ("no effect", 1000))
HARD_AND_CONSTANT = (
    ("B18, constant", 530),
    ("costs, constant", 1000),
    ("rare events, constant", 5000),
    ("confounded, constant", 1000),
)


def main(settings: Settings) -> None:
    parts = [(CONSTANT, 1000), (HARD_AND_CONSTANT, 500)]
    studies = [settings.study("constant", cells, OURS, count, 10) for cells, count in parts]
    rates = ["false_positives", "false_positives_mcse", "heterogeneity", "heterogeneity_mcse"]
    show(
        "Rejections at the 5% level with a constant ratio",
        pd.concat([each.summary()[rates] for each in studies]),
    )

    study = settings.study("hard", HARD, OURS, 500, 10)
    table = study.summary()[["coverage", "coverage_mcse", "false_positives", "heterogeneity"]]
    show("Coverage of 95% intervals", table.assign(lowest=study.coverage().min(axis=1)))
    show("Weak signal", study.coverage().loc["B18"][["x1", "x2", "x18"]])

    cells = [*CURVED, ("O2, unaligned", 1000)]
    study = settings.study("curved", cells, ("three_split", *BASELINES), 200, 20_000)
    show("Curved links", study.summary()[["regret", "regret_mcse", "rank_correlation"]], 4)
