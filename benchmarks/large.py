"""Efficiency and coverage in large samples, on each side of the shortcuts that they switch on."""

from benchmarks.common import Settings, show
from benchmarks.paper import SCENARIOS

COLUMNS = ["replications", "coverage", "coverage_mcse", "error_over_bound", "error_over_bound_mcse"]


def main(settings: Settings) -> None:
    plans = [
        ([(name, 10_000) for name in SCENARIOS], 1000),
        ([("O2+PS2", 100_000), ("non-linear confounding", 100_000)], 100),
        ([("steep link", 400_000)], 50),
    ]
    for cells, count in plans:
        study = settings.study("large", cells, ["three_split"], count, 10)
        show("Large samples", study.summary()[COLUMNS])
