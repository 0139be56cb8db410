"""The steps along all rows: from what size they are safe, and how much of the seed they leave."""

from itertools import product
from unittest.mock import patch

import numpy as np

from benchmarks import speed
from benchmarks.common import Settings, covered, show
from rcstat import RCModel
from rcstat.simulation import scenario
from rcstat.simulation.journal import Rows

CURVED = ("skewed covariates", "convex link", "steep link")
SEEDED = (*speed.WORLDS, "steep link", "skewed covariates")
SIZES = (500, 1000, 10_000, 30_000, 100_000, 1_000_000)


def _safety(name: str, n: int, replication: int) -> Rows:
    world = scenario(name)
    model = RCModel.from_formula(world.formula, "T", world.sample(n, replication))
    rows = []
    for steps, events in (("never", np.inf), ("always", 0)):
        with patch("rcstat.estimation.all_rows._MANY_EVENTS", events):
            results = model.fit(progress=False)
        error = n * float(np.sum((results.params - world.beta) ** 2))
        found = {"coverage": covered(results, world.beta).mean(), "squared error": error}
        rows.append({"world": name, "n": n, "steps": steps} | found)
    return rows


def _spread(name: str, n: int, replication: int) -> Rows:
    """Both the seed and the order of the rows change."""
    data = speed.WORLDS[name](n, 10) if name in speed.WORLDS else scenario(name).sample(n, 1)
    formula = "y ~ " + " + ".join(data.columns.drop(["T", "y"]))
    model = RCModel.from_formula(formula, "T", data.sample(frac=1, random_state=replication))
    slopes = model.fit(random_state=replication, progress=False).as_slopes()
    return [
        {"world": name, "n": n, "column": column, "slope": slopes.params[column], "se": se}
        for column, se in slopes.bse.items()
    ]


def main(settings: Settings) -> None:
    rows = settings.replicate("steps", _safety, list(product(CURVED, (500, 1000))), 300)
    show("With and without the steps", rows.groupby(["world", "n", "steps"]).mean())
    cells = [*product(SEEDED, SIZES), *product(["non-linear confounding"], (10_000, 100_000))]
    groups = settings.replicate("spread", _spread, cells, 8).groupby(["world", "n", "column"])
    squares = (groups["slope"].std() / groups["se"].mean()) ** 2
    spread = np.sqrt(squares.groupby(["world", "n"]).mean())
    show("The slopes' spread, in standard errors", spread.unstack())
