"""Time and memory, beside the Poisson GLM with interactions that a user would run instead.

Each size runs in a new process, on one thread. Run it on a machine that is otherwise idle.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, show
from rcstat import RCModel
from rcstat.simulation import censored
from rcstat.simulation.arms import ArmsWorld
from rcstat.simulation.sparse import SparseWorld

SIZES = ((1000, 4), *((10**k, 10) for k in range(3, 8)), (20_000, 200))
_LARGEST_GLM = 10**6
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def draw(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Return confounded counts with a curved link."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(p, n))
    treated = rng.random(n) < expit(0.4 * x[3] - 0.3 * x[0])
    log_ratio = 0.1 + np.tanh((2 * x[0] - 2 * x[1] + x[2]) / 6)
    total = 4 * np.exp(0.6 * np.tanh((x[0] + x[3]) / 2))
    y = rng.poisson(total * expit(np.where(treated, log_ratio, -log_ratio)))
    return pd.DataFrame(x.T, copy=False).add_prefix("x").assign(T=treated * 1, y=y)


def seconds(work: Callable[[], Any]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def measure(n: int, p: int) -> dict[str, float]:
    """Time both fits from formula to standard errors, in turns, and take the medians."""
    data = draw(n, p)
    fits = []
    terms = " + ".join(data.columns[:p])

    def ours() -> None:
        fits[:] = []
        fits.append(RCModel.from_formula(f"y ~ {terms}", "T", data).fit(progress=False))
        assert np.isfinite(fits[0].bse).all()

    def theirs() -> None:
        import statsmodels.api as sm

        model = sm.formula.glm(f"y ~ T * ({terms})", data, family=sm.families.Poisson())
        assert np.isfinite(model.fit().bse).all()

    ours()  # The first call pays for imports and for fresh memory.
    row = {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}
    row["predict"] = seconds(lambda: fits[0].predict(data))
    row["recommend"] = seconds(lambda: fits[0].recommend(data, budget=0.3))
    if n <= _LARGEST_GLM:
        first_value = seconds(fits[0].value)
        import statsmodels.api  # noqa: F401  Its import is not part of its time.

        turns = [(seconds(ours), seconds(theirs)) for _ in range(21 if n * p <= 10**5 else 3)]
        row["fit"], row["glm"] = map(median, zip(*turns, strict=True))
        row["fit_over_glm"] = median(a / b for a, b in turns)
        row["value_over_fit"] = first_value / row["fit"]
    else:
        row["fit"] = seconds(ours)
    return row


def censored_over_plain(n: int) -> dict[str, float]:
    """Time a fit with 40% censored, in turns with that of the same rows' uncensored time lost."""
    data = censored.CensoredWorld().sample(n, 0)
    whole = censored.CensoredWorld(censored=0.0).sample(n, 0)
    data["lost"] = (censored.HORIZON - whole["time"]).clip(lower=0)

    def timed(formula: str, **timing: float) -> float:
        return seconds(
            lambda: RCModel.from_formula(formula, "T", data, **timing).fit(progress=False)
        )

    plain = "lost ~" + censored.FORMULA.split("~")[1]
    turns = [
        (timed(censored.FORMULA, horizon=censored.HORIZON), timed(plain))
        for _ in range(22 if n <= 10**4 else 4)
    ][1:]
    row = dict(zip(("censored", "plain"), map(median, zip(*turns, strict=True)), strict=True))
    return row | {"ratio": median(a / b for a, b in turns)}


def arms_over_two(n: int, n_arms: int) -> dict[str, float]:
    """Time several arms, in turns with two-arm fits of each pair's rows and of as many rows."""
    world = ArmsWorld(n_arms, confounded=True)
    data = world.sample(n, 0)
    pairs = [data[data["arm"].isin(["none", arm])] for arm in world.labels[1:]]
    two = replace(world, n_arms=2).sample(n, 0)

    def timed(rows: pd.DataFrame) -> float:
        return seconds(lambda: RCModel.from_formula(data=rows, **world.model).fit(progress=False))

    turns = [
        (timed(data), sum(map(timed, pairs)), timed(two)) for _ in range(12 if n <= 10**4 else 4)
    ][1:]
    return {
        "seconds": median(whole for whole, _, _ in turns),
        "over_two_arms": median(whole / two_arms for whole, _, two_arms in turns),
        "over_all_pairs": median(whole / each for whole, each, _ in turns),
    }


def lasso_over_plain() -> dict[str, float]:
    """Time a regularised fit, from formula to q-values, in turns with LassoCV on its columns."""
    from sklearn.linear_model import LassoCV

    world = SparseWorld(1000, confounded=True, signal=2**0.5)

    def turn(data: pd.DataFrame) -> tuple[float, float]:
        def ours() -> pd.Series:
            model = RCModel.from_formula(data=data, **world.model)
            return model.fit_regularized(progress=False).qvalues

        return seconds(ours), seconds(lambda: LassoCV().fit(data[world.names], data["y"]))

    turns = [turn(world.sample(500, seed)) for seed in range(6)][1:]
    row = dict(zip(("ours", "LassoCV"), map(median, zip(*turns, strict=True)), strict=True))
    return row | {"ratio": median(a / b for a, b in turns)}


def in_new_process(*arguments: str) -> str:
    """Run Python on one thread, and return what it prints."""
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=os.environ | _ONE_THREAD, text=True)


def main(settings: Settings) -> None:
    rows = {size: json.loads(in_new_process("-m", __name__, *map(str, size))) for size in SIZES}
    show("Seconds, and peak memory with the data", pd.DataFrame(rows).T.rename_axis(["n", "p"]))
    timed = {n: json.loads(in_new_process("-m", __name__, str(n))) for n in (10**3, 10**6)}
    show("Seconds with a censored outcome", pd.DataFrame(timed).T)
    sizes = [(n, n_arms) for n in (3000, 30_000, 300_000) for n_arms in (3, 5)]
    arms = {
        size: json.loads(in_new_process("-m", __name__, "arms", *map(str, size))) for size in sizes
    }
    show("Several arms", pd.DataFrame(arms).T.rename_axis(["n", "arms"]))
    lasso = json.loads(in_new_process("-m", __name__, "lasso"))
    show("Seconds for a lasso of 500 rows and 1,000 columns", pd.DataFrame([lasso]))
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    names = ("rcstat", "statsmodels.api")
    turns = [
        {name: float(in_new_process("-c", code.format(name))) for name in names} for _ in range(7)
    ]
    show("Seconds to import", pd.DataFrame(turns).median().to_frame("median"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    size = [int(word) for word in sys.argv[1:] if word.isdigit()]
    named = {"arms": arms_over_two, "lasso": lasso_over_plain}
    work = named.get(sys.argv[1], measure if len(size) == 2 else censored_over_plain)
    print(json.dumps(work(*size)))
