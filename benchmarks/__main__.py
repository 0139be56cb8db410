"""Run studies by name: ``python -m benchmarks paper``, or ``python -m benchmarks rest``."""

import argparse
from importlib import import_module
from pathlib import Path

from benchmarks.common import Settings

REST = ("hard_cases", "robustness", "designs", "decisions", "overlap", "misfit")
REST += ("censored", "arms", "missing", "sensitivity", "sparse", "large", "causes")
REST += ("claims", "comparison", "heuristics", "rough", "steps", "small_trials", "trials")
REST += ("rules", "trees", "transport", "power")
OTHERS = ("redrawn", "seeds", "peers", "arms_peers", "sparse_peers", "speed", "scale")
OTHERS += ("tree_peers", "beyond_redrawn", "unchanged")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("studies", nargs="+", choices=("paper", "rest", *REST, *OTHERS))
parser.add_argument(
    "--share", type=float, default=1.0, help="of the replications, for a quick look"
)
parser.add_argument("--jobs", type=int, default=-1, help="joblib's n_jobs")
parser.add_argument(
    "--output",
    type=Path,
    default=Path(__file__).parent / "output",
    help="where finished replications are kept; empty it after changing the estimator",
)
parser.add_argument("--data", type=Path, help="the folder of the real studies")
arguments = parser.parse_args()
for study in arguments.studies:
    for name in REST if study == "rest" else [study]:
        import_module(f"benchmarks.{name}").main(
            Settings(arguments.share, arguments.jobs, arguments.output, arguments.data)
        )
