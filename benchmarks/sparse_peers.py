"""The lasso's ranking, beside a lasso with interactions and grf's causal forest."""

import numpy as np
import pandas as pd

from benchmarks.common import Settings, show
from benchmarks.sparse import SIZES, people, study
from rcstat import RCModel
from rcstat.numerics.arrays import correlation, ranks
from rcstat.r.embedding import call_script
from rcstat.simulation.journal import Rows

SCRIPTS = ["peers/adapters.R"]
KINDS = ("counts", "counts, curved", "counts, confounded", "costs, confounded")
# The lassos are close, so they need many replications. The forest is far, and ten times as slow.
_REPLICATIONS = 60
_WITH_FOREST = 10


def _interactions(train: pd.DataFrame, test: pd.DataFrame) -> dict[str, np.ndarray]:
    """Rank by the predicted difference, and by that over the predicted sum of the arms' means."""
    from sklearn.linear_model import LassoCV

    def design(columns: pd.DataFrame, treated: np.ndarray) -> np.ndarray:
        sign = np.where(treated, 1.0, -1.0)
        return np.column_stack([columns, sign, sign[:, None] * columns])

    lasso = LassoCV(eps=0.02).fit(design(train[test.columns], train["T"].to_numpy()), train["y"])
    control, treated = (lasso.predict(design(test, np.full(len(test), arm))) for arm in (0, 1))
    total = np.maximum(treated + control, 0.1 * train["y"].mean())
    return {"lasso, difference": treated - control, "lasso, ratio": (treated - control) / total}


def _replicate(kind: str, size: str, with_forest: bool, replication: int) -> Rows:
    world, n = study(kind, size)
    train = world.sample(n, replication)
    test = people(world)[world.names]
    results = RCModel.from_formula(data=train, **world.model).fit_regularized(progress=False)
    scores = {"rcstat": results.predict(test).to_numpy(), **_interactions(train, test)}
    if with_forest and replication < _WITH_FOREST:
        case = {"peer": "grf", "train": train.rename(columns={"T": "treated"}), "test": test}
        scores["grf"] = call_script(SCRIPTS, "run_peer", case | {"seed": replication})
    truth = ranks((people(world)["mu1"] / people(world)["mu0"]).to_numpy())
    found = {name: correlation(ranks(np.round(s, 9)), truth) for name, s in scores.items()}
    return [{"kind": kind, "size": size, **found}]


def main(settings: Settings) -> None:
    with_forest = bool(call_script(SCRIPTS, "versions", 0)["grf"])
    if not with_forest:
        print("grf is not installed, so it is left out.")
    cells = [(kind, size, with_forest) for size in SIZES for kind in KINDS]
    rows = settings.replicate("sparse_peers", _replicate, cells, _REPLICATIONS)
    rows = rows.set_index(["size", "kind"])
    leads = rows.drop(columns="rcstat").rsub(rows["rcstat"], axis=0)
    leads = leads.groupby(["size", "kind"], sort=False)
    show("Rank correlation with the true ratio", rows.groupby(["size", "kind"], sort=False).mean())
    show("Our lead, on the same replications", leads.mean())
    show("Its Monte Carlo errors", leads.sem())
