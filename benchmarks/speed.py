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
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import Settings, show
from benchmarks.worlds.arms import ArmsWorld
from benchmarks.worlds.sparse import SparseWorld
from rcstat import RCModel, RCResults
from rcstat.simulation import censored

ROWS = (1000, 10_000, 30_000, 100_000, 1_000_000)
SIZES = ((1000, 4), *((n, 10) for n in (*ROWS, 10**7)), (20_000, 200))
_LARGEST_GLM = 10**6
_WARM = 1  # The first turn that counts. The one before it pays for imports.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def draw(n: int, p: int, seed: int = 0) -> pd.DataFrame:
    """Return confounded counts with a curved link."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(p, n))
    treated = rng.random(n) < expit(0.4 * x[3] - 0.3 * x[0])
    log_ratio = 0.1 + np.tanh((2 * x[0] - 2 * x[1] + x[2]) / 6)
    total = 4 * np.exp(0.6 * np.tanh((x[0] + x[3]) / 2))
    y = rng.poisson(total * expit(np.where(treated, log_ratio, -log_ratio)))
    return pd.DataFrame(x.T, copy=False).add_prefix("x").assign(T=treated.astype(int), y=y)


def overdispersed(n: int, p: int, curved: bool = True) -> pd.DataFrame:
    """Return confounded, overdispersed counts, whose log ratio follows two columns faintly."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(p, n))
    treated = rng.random(n) < expit(0.4 * x[0] - 0.3 * x[1])
    log_ratio = 0.3 * np.tanh(x[1] - x[2]) if curved else 0.15 * (x[1] - x[2])
    mean = np.exp(0.5 + 0.3 * x[0] + 0.2 * x[3] + treated * (0.1 + log_ratio))
    y = rng.poisson(mean * rng.gamma(2, 0.5, n))
    return pd.DataFrame(x.T, copy=False).add_prefix("x").assign(T=treated.astype(int), y=y)


WORLDS: dict[str, Callable[[int, int], pd.DataFrame]] = {
    "curved": draw,
    "faintly curved": overdispersed,
    "straight": partial(overdispersed, curved=False),
}


def seconds(work: Callable[[], Any]) -> float:
    """Time one call."""
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def in_turns(count: int, **works: Callable[[], Any]) -> pd.DataFrame:
    """Time each call ``count`` times, in turns, so that the machine's drift touches all alike."""
    turns = [{name: seconds(work) for name, work in works.items()} for _ in range(count)]
    return pd.DataFrame(turns)


def measure(n: int, p: int, world: int = 0) -> dict[str, float]:
    """Time both fits from formula to standard errors, in turns, and take the medians."""
    data = list(WORLDS.values())[world](n, p)
    terms = " + ".join(data.columns[:p])

    def ours() -> RCResults:
        results = RCModel.from_formula(f"y ~ {terms}", "T", data).fit(progress=False)
        assert np.isfinite(results.bse).all()
        return results

    def theirs() -> None:
        import statsmodels.api as sm

        model = sm.formula.glm(f"y ~ T * ({terms})", data, family=sm.families.Poisson())
        assert np.isfinite(model.fit().bse).all()

    results = ours()  # The first call pays for imports and for fresh memory.
    row = {"peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20}
    row["predict"] = seconds(partial(results.predict, data))
    row["recommend"] = seconds(partial(results.recommend, data, budget=0.3))
    if n > _LARGEST_GLM:
        del results
        return row | {"fit": seconds(ours)}
    first_value = seconds(results.value)
    del results
    import statsmodels.api  # noqa: F401  Its import is not part of its time.

    turns = in_turns(21 if n * p <= 3 * 10**5 else 5, fit=ours, glm=theirs)
    row |= turns.median().to_dict()
    row["fit_over_glm"] = (turns["fit"] / turns["glm"]).median()
    row["value_over_fit"] = first_value / row["fit"]
    return row


def censored_over_plain(n: int) -> dict[str, float]:
    """Time a fit with 40% censored, in turns with that of the same rows' uncensored time lost."""
    data = censored.CensoredWorld().sample(n, 0)
    whole = censored.CensoredWorld(censored=0.0).sample(n, 0)
    data["lost"] = (censored.HORIZON - whole["time"]).clip(lower=0)

    def fit(formula: str, **timing: float) -> None:
        RCModel.from_formula(formula, "T", data, **timing).fit(progress=False)

    _, terms = censored.FORMULA.split("~")
    turns = in_turns(
        22 if n <= 10**4 else 4,
        censored=partial(fit, censored.FORMULA, horizon=censored.HORIZON),
        plain=partial(fit, f"lost ~ {terms}"),
    ).iloc[_WARM:]
    return turns.median().to_dict() | {"ratio": (turns["censored"] / turns["plain"]).median()}


def arms_over_two(n: int, n_arms: int) -> dict[str, float]:
    """Time several arms, in turns with two-arm fits of each pair's rows and of as many rows."""
    world = ArmsWorld(n_arms, confounded=True)
    data = world.sample(n, 0)
    control, *treated = world.labels
    pairs = [data[data["arm"].isin([control, arm])] for arm in treated]
    two = replace(world, n_arms=2).sample(n, 0)

    def fit(*frames: pd.DataFrame) -> None:
        for rows in frames:
            RCModel.from_formula(data=rows, **world.model).fit(progress=False)

    turns = in_turns(
        12 if n <= 10**4 else 4,
        whole=partial(fit, data),
        pairs=partial(fit, *pairs),
        two=partial(fit, two),
    ).iloc[_WARM:]
    return {
        "seconds": turns["whole"].median(),
        "over_two_arms": (turns["whole"] / turns["two"]).median(),
        "over_all_pairs": (turns["whole"] / turns["pairs"]).median(),
    }


def lasso_over_plain() -> dict[str, float]:
    """Time a regularised fit, from formula to q-values, in turns with LassoCV on its columns."""
    from sklearn.linear_model import LassoCV

    world = SparseWorld(1000, confounded=True, signal=2**0.5)

    def ours(data: pd.DataFrame) -> pd.Series:
        model = RCModel.from_formula(data=data, **world.model)
        return model.fit_regularized(progress=False).qvalues

    def theirs(data: pd.DataFrame) -> None:
        LassoCV().fit(data[world.names], data["y"])

    samples = (world.sample(500, seed) for seed in range(6))
    turns = pd.concat(
        in_turns(1, ours=partial(ours, data), LassoCV=partial(theirs, data)) for data in samples
    ).iloc[_WARM:]
    return turns.median().to_dict() | {"ratio": (turns["ours"] / turns["LassoCV"]).median()}


def in_new_process(*arguments: str) -> str:
    """Run Python on one thread, and return what it prints."""
    command = [sys.executable, *arguments]
    return subprocess.check_output(command, env=os.environ | _ONE_THREAD, text=True)


def _apart(work: Callable[..., dict[str, float]], *sizes: int) -> dict[str, float]:
    """Call one of this module's functions in a new process."""
    return json.loads(in_new_process("-m", __name__, work.__name__, *map(str, sizes)))


def main(settings: Settings) -> None:
    rows = {size: _apart(measure, *size) for size in SIZES}
    show("Seconds, and peak memory with the data", pd.DataFrame(rows).T.rename_axis(["n", "p"]))
    others = {
        name: {n: _apart(measure, n, 10, place)["fit_over_glm"] for n in ROWS}
        for place, name in list(enumerate(WORLDS))[1:]
    }
    show("Time over the GLM's, with other links", pd.DataFrame(others))
    timed = {n: _apart(censored_over_plain, n) for n in (10**3, 10**6)}
    show("Seconds with a censored outcome", pd.DataFrame(timed).T)
    sizes = [(n, n_arms) for n in (3000, 30_000, 300_000) for n_arms in (3, 5)]
    arms = {size: _apart(arms_over_two, *size) for size in sizes}
    show("Several arms", pd.DataFrame(arms).T.rename_axis(["n", "arms"]))
    lasso = _apart(lasso_over_plain)
    show("Seconds for a lasso of 500 rows and 1,000 columns", pd.DataFrame([lasso]))
    code = "import time; t = time.perf_counter(); import {}; print(time.perf_counter() - t)"
    names = ("rcstat", "statsmodels.api")
    turns = [
        {name: float(in_new_process("-c", code.format(name))) for name in names} for _ in range(7)
    ]
    show("Seconds to import", pd.DataFrame(turns).median().to_frame("median"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    name, *sizes = sys.argv[1:]
    print(json.dumps(globals()[name](*map(int, sizes))))
