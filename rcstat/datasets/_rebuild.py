"""Rebuild the RAND extract from statsmodels' full file: ``python -m rcstat.datasets._rebuild``."""

from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

_FREE_PLAN = 11  # A coinsurance rate of zero would also select plans that have a deductible.


def extract() -> pd.DataFrame:
    """Return each person's first year."""
    with files("statsmodels").joinpath("datasets/randhie/src/randhie.csv").open("rb") as file:
        full = pd.read_csv(file)
    first = full[full["year"] == 1].reset_index(drop=True)
    rated = [first[column] == 1 for column in ("hlthp", "hlthf", "hlthg")]
    family = first.groupby(["site", "plan", "income", "num"], sort=False, dropna=False).ngroup()
    columns = {
        "plan": np.where(first["plan"] == _FREE_PLAN, "free", "cost sharing"),
        "visits": first["mdvis"],
        "spending": first["meddol"].round(2),
        "family": family + 1,
        "site": first["site"],
        "age": first["xage"].round(1),
        "female": first["female"],
        "income": (first["income"] / 1000).round(3),
        "education": first["educdec"],
        "diseases": first["disea"].round(2),
        "health": np.select(rated, ["poor", "fair", "good"], "excellent"),
    }
    return pd.DataFrame(columns)


if __name__ == "__main__":
    extract().to_csv(Path(__file__).with_name("randhie.csv"), index=False, lineterminator="\n")
