"""What a program can see of the Python package, as plain data. It uses public names alone."""

import inspect

import numpy as np
import pandas as pd

import rcstat
import rcstat.r
from tests.helpers import FORMULA, trial

MODULES = (rcstat, rcstat.baselines, rcstat.datasets, rcstat.simulation, rcstat.r)
# Users get these from other calls, and never make one.
NOT_CONSTRUCTED = ("RCResults", "BaselineResults", "Scenario", "StudyResults")
SCALES = ("log_ratio", "ratio", "relative_change", "normalized", "index", "difference")
MODELS = {
    "factors": ("y ~ x1 * g + C(k % 3, Sum) + I(x2 > 0)", {"confounders": "z", "propensity": 0.5}),
    "splines": (
        "y ~ bs(x1, df=4) + cr(x2, df=3, constraints='center') + poly(z, 2) + standardize(k)",
        {"confounders": "cc(z, df=3, constraints='center')"},
    ),
    "clusters": ("y ~ x1 + x2 + g", {"groups": "k", "weights": "z"}),
    "exposure": ("y ~ center(x1) + x2 + offset(log(z))", {}),
    "harm": ("I(y > 2) ~ x1 + x2 + g", {"higher_is_better": False}),
}


def fit_model(name):
    formula, arguments = MODELS[name]
    data = labelled(trial(900, 3))
    return rcstat.RCModel.from_formula(formula, "T", data, **arguments).fit(progress=False)


def labelled(data):
    return data.assign(T=data["T"].map({0: "placebo", 1: "drug"}))


def parameters(function):
    """Each parameter's name, kind and default. The default is None where there is none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(name, value):
    """Each public attribute's parameters, or None if it is not called."""
    found = {}
    for attribute in dir(value):
        if not attribute.startswith("_"):
            member = getattr(value, attribute)
            called = inspect.isroutine(member)
            found[f"{name}.{attribute}"] = parameters(member) if called else None
    return found


def returned_objects():
    data = trial()
    model = rcstat.RCModel.from_formula(FORMULA, "T", data)
    results = model.fit()
    baselines = {name: getattr(rcstat.baselines, name) for name in rcstat.baselines.__all__}
    del baselines["BaselineResults"]
    return {
        "model": model,
        "results": results,
        "prediction": results.get_prediction(data.head(3)),
        "diagnostics": results.diagnostics(),
        "comparison": rcstat.compare(FORMULA, "T", data, n_splits=2),
        "nuisance": rcstat.Nuisance(),
        "baseline": rcstat.baselines.EARL.from_formula(FORMULA, "T", data).fit(),
        "scenario": rcstat.simulation.scenario("plain"),
        "study": rcstat.simulation.run_study("plain", 300, ["three_split", "earl"], 2, n_test=99),
        **{name: kind.from_formula(FORMULA, "T", data) for name, kind in baselines.items()},
    }


def signatures(objects):
    found = {}
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            is_error = isinstance(value, type) and issubclass(value, BaseException)
            called = callable(value) and not is_error and name not in NOT_CONSTRUCTED
            found[f"{module.__name__}.{name}"] = parameters(value) if called else None
            for base in value.__mro__[1:] if is_error else ():
                found[f"{name} is a {base.__name__}"] = None
    for name, value in objects.items():
        found |= members(name, value)
    results = objects["results"]
    # The rest of these objects is statsmodels' own.
    offered = {
        "summary": (results.summary(), "as_text as_html as_latex as_markdown as_csv tables"),
        "wald": (results.wald_test("x1 = 0"), "statistic df pvalue summary"),
        "t": (results.t_test("x1 = 0"), "effect sd statistic pvalue conf_int"),
    }
    for name, (value, attributes) in offered.items():
        for attribute in attributes.split():
            member = getattr(value, attribute)
            found[f"{name}.{attribute}"] = parameters(member) if callable(member) else None
    return found | {f"scenario {name}": None for name in rcstat.simulation.SCENARIOS}


def shape(table):
    columns = table.columns if table.ndim == 2 else [table.name]
    return {
        "columns": [str(column) for column in columns],
        "rows": [str(row) for row in table.index],
        "index": [str(name) for name in table.index.names],
    }


def shapes(objects):
    results = objects["results"]
    comparison = objects["comparison"]
    study = objects["study"]
    new = trial(3, 1).set_axis(list("cab"))
    tables = {name: getattr(results, name) for name in ("params", "bse", "slopes", "slopes_bse")}
    tables |= {name: getattr(results, name) for name in ("tvalues", "pvalues")}
    for name in ("conf_int", "cov_params", "tidy", "glance", "average_effect", "value", "arc"):
        tables[name] = getattr(results, name)()
    tables |= {f"predict {which}": results.predict(new, which) for which in SCALES}
    for name in ("overlap", "balance", "effective_size", "agreement", "calibration"):
        tables[f"diagnostics {name}"] = getattr(objects["diagnostics"], name)
    for name in ("value", "gain", "arc", "splits"):
        tables[f"compare {name}"] = getattr(comparison, name)
    tables |= {
        "wald_test_terms": results.wald_test_terms().table,
        "t_test": results.t_test("x1 = 0, x2 = 0").summary_frame(),
        "value with a budget": results.value(budget=0.3),
        "value by subagging": results.value(interval="subagging", n_subsamples=2),
        "test_ranking": results.test_ranking(),
        "recommend": results.recommend(new),
        "summary_frame": objects["prediction"].summary_frame(),
        "prediction conf_int": objects["prediction"].conf_int(),
        "baseline params": objects["baseline"].params,
        "baseline predict": objects["baseline"].predict(new),
        "baseline recommend": objects["baseline"].recommend(new),
        "replications": study.replications,
        "study summary": study.summary(),
        "study coverage": study.coverage(),
        "sample": objects["scenario"].sample(2),
        "truth": objects["scenario"].truth(objects["scenario"].sample(2)),
        "randhie": rcstat.datasets.load_randhie().iloc[[0, -1]],
    }
    found = {name: shape(table) for name, table in tables.items()}
    reports = {"summary": results.summary(), "summary_table": rcstat.summary_table([results])}
    for name, report in reports.items():
        for k, table in enumerate(report.tables):
            rows = table.data
            header = rows[0] if rows[0][0] == "" else []
            found[f"{name} table {k}"] = {"columns": header, "rows": [row[0] for row in rows]}
    return found


def answers(results, new):
    """Return the numbers that a saved model holds, and those that it estimates on new rows."""
    few = new.head(12)
    held = {name: getattr(results, name) for name in ("params", "bse", "slopes", "slopes_bse")}
    held |= {
        "pvalues": results.pvalues,
        "conf_int": results.conf_int(0.1),
        "average_effect": results.average_effect().iloc[:5],
        "terms": results.wald_test_terms().table.iloc[:, :3],
        "heterogeneity": results.test_heterogeneity().pvalue,
        "nobs": results.nobs,
    }
    for which in SCALES:
        held[which] = results.get_prediction(few, which).summary_frame().iloc[:, :5]
    labels = {
        "names": list(results.params.index),
        "recommended": results.recommend(few).tolist(),
        "within a budget": results.recommend(few, 0.25, rank_by="difference").tolist(),
    }
    value = results.value(new, budget=0.3).iloc[:7]
    return {
        "numbers": {name: np.ravel(each).astype(float).tolist() for name, each in held.items()},
        "labels": labels,
        "estimates": {"value": [value["estimate"].tolist(), value["se"].tolist()]},
    }


def new_rows(folder):
    """R calls the treatment arm, since T is TRUE there."""
    return pd.read_csv(folder / "new.csv").assign(arm=lambda data: data["T"])


def everything(folder):
    """Probe the package, and the models that are saved in a release's folder."""
    objects = returned_objects()
    new = new_rows(folder)
    files = sorted(folder.glob("*.rcstat"))
    return {
        "signatures": signatures(objects),
        "shapes": shapes(objects),
        "answers": {path.name: answers(rcstat.load(path), new) for path in files},
    }
