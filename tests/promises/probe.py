"""What a program can see of the Python package, as plain data. It uses public names alone."""

import inspect
from functools import cache

import numpy as np
import pandas as pd

import rcstat
import rcstat.r
from tests.helpers import FORMULA, trial

MODULES = (rcstat, rcstat.baselines, rcstat.datasets, rcstat.simulation, rcstat.r)
# Users get these from other calls, and never make one.
NOT_CONSTRUCTED = (
    "RCResults",
    "RCArmsResults",
    "RCPooledResults",
    "RCRegularizedResults",
    "RCShrunkResults",
)
NOT_CONSTRUCTED += ("BaselineResults", "Scenario", "StudyResults")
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
    "censored": ("Surv(time, status > 0) ~ x1 + x2", {"horizon": 1.5, "groups": "k"}),
    "competing": ("Surv(time, status) ~ x1 + g", {"horizon": 1.5, "estimand": "risk", "cause": 1}),
    "arms": ("y ~ x1 + x2", {"treatment": "offer", "control": "none", "groups": "k"}),
    "indicator": ("y ~ x1 + partial + g", {"missing": "indicator"}),
    "lasso": ("y ~ x1 + x2 + g + z + k", {}),
    "pooled": ("y ~ x1 + partial", {}),
}


def fit_model(name):
    formula, arguments = MODELS[name]
    data = with_outcomes(labelled(trial(900, 3)))

    def model(rows):
        return rcstat.RCModel.from_formula(formula, data=rows, **{"treatment": "T", **arguments})

    if name == "pooled":
        return rcstat.pool([model(data.fillna(value)).fit(progress=False) for value in (-1, 1)])
    if name == "lasso":
        return model(data).fit_regularized(progress=False)
    return model(data).fit(progress=False)


def with_outcomes(data):
    """Add a censored time, a third arm and an incomplete column, as probe.R does."""
    return data.assign(
        time=data["z"] / (1 + data["y"]),
        status=np.array([0, 2, 1, 1])[data["k"] % 4],
        offer=np.where(data["T"] == "placebo", "none", np.where(data["k"] % 2, "mail", "phone")),
        partial=data["x2"].where(data["k"] % 7 > 0),
    )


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
            # A property is not read, since a lasso refuses some.
            is_property = isinstance(getattr(type(value), attribute, None), property)
            member = None if is_property else getattr(value, attribute)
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
        **{name: fit_model(name) for name in ("competing", "arms", "lasso", "pooled")},
        "slopes": results.as_slopes(),
        "misfit": results.test_misfit(),
        "sensitivity": results.sensitivity(),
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


def tables_of_effects(objects):
    results = objects["results"]
    tables = {
        "effects": results.effects(),
        "subgroups": results.subgroups(["g", "baseline_risk"]),
        "tidy slopes": results.tidy(scale="slope"),
        "tidy ratios": results.tidy(scale="ratio"),
        "average_effect of the treated": results.average_effect(target="treated"),
        "slopes conf_int": objects["slopes"].conf_int(),
        "slopes cov_params": objects["slopes"].cov_params(),
        "diagnostics influence": objects["diagnostics"].influence[:0],
        "retinopathy": rcstat.datasets.load_retinopathy().iloc[[0, -1]],
        "rotterdam": rcstat.datasets.load_rotterdam().iloc[[0, -1]],
    }
    for name in ("table", "findings", "finding_bounds"):
        tables[f"sensitivity {name}"] = getattr(objects["sensitivity"], name)
    return tables | {"sensitivity benchmarks": objects["sensitivity"].benchmarks.sort_index()}


def tables_of_other_models(objects):
    arms, lasso, pooled = (objects[name] for name in ("arms", "lasso", "pooled"))
    new = trial(3, 1).set_axis(list("cab"))
    tables = {f"arms {name}": getattr(arms, name) for name in ("params", "slopes", "pvalues")}
    for name in ("conf_int", "effects", "tidy", "glance", "average_effect", "compare_arms"):
        tables[f"arms {name}"] = getattr(arms, name)()
    return tables | {
        "arms subgroups": arms.subgroups("g"),
        "arms predict": arms.predict(new),
        "arms recommend": arms.recommend(new),
        "arms value": arms.value(budget=0.3),
        "arms balance": arms.diagnostics().balance,
        "arms sensitivity": arms.sensitivity().table,
        "lasso tidy": lasso.tidy(),
        "lasso qvalues": lasso.qvalues,
        "pooled tidy": pooled.tidy(),
        "pooled missing_information": pooled.missing_information,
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
    tables |= tables_of_effects(objects) | tables_of_other_models(objects)
    found = {name: shape(table) for name, table in tables.items()}
    reports = {"summary": results.summary(), "summary_table": rcstat.summary_table([results])}
    reports |= {f"{name} summary": objects[name].summary() for name in ("competing", "pooled")}
    reports["ratio summary"] = results.summary(scale="ratio")
    for name, report in reports.items():
        for k, table in enumerate(report.tables):
            rows = table.data
            header = rows[0] if rows[0][0] == "" else []
            found[f"{name} table {k}"] = {"columns": header, "rows": [row[0] for row in rows]}
    return found


def answers(results, new):
    """Return the numbers that a saved model holds, and those that it estimates on new rows."""
    few = new.head(12).fillna(0)
    held = {name: getattr(results, name) for name in ("params", "slopes", "slopes_bse", "pvalues")}
    held |= {
        "heterogeneity": results.test_heterogeneity().pvalue,
        "nobs": results.nobs,
        "effects": results.effects().iloc[:, :5],
    }
    kind = type(results).__name__
    if kind == "RCArmsResults":
        held |= {which: results.predict(few, which) for which in SCALES}
        held["compare_arms"] = results.compare_arms().iloc[:, :8]
        held["same modifiers"] = results.test_same_modifiers().pvalue
    else:
        held["average_effect"] = results.average_effect().iloc[:5]
        held["terms"] = results.wald_test_terms().table.iloc[:, :3]
    if kind == "RCRegularizedResults":
        held |= {which: results.predict(few, which) for which in SCALES}
        held |= {"qvalues": results.qvalues, "path": results.path, "alpha": results.alpha}
    elif kind != "RCArmsResults":
        held |= {"bse": results.bse, "conf_int": results.conf_int(0.1)}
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
    return with_outcomes(pd.read_csv(folder / "new.csv").assign(arm=lambda data: data["T"]))


def saved_answers(folder):
    new = new_rows(folder)
    return {path.name: answers(rcstat.load(path), new) for path in sorted(folder.glob("*.rcstat"))}


@cache
def interface():
    """Probe the package's names and tables."""
    objects = returned_objects()
    return {"signatures": signatures(objects), "shapes": shapes(objects)}


def everything(folder):
    """Probe the package, and the models that are saved in a release's folder."""
    return interface() | {"answers": saved_answers(folder)}
