"""R's questions of transport and power."""

import json
from typing import Any

import numpy as np
import pandas as pd

from rcstat.design.new_people import PeopleArguments
from rcstat.evaluation import power as plans
from rcstat.evaluation.transport import transport as transported
from rcstat.r.reading import Plain
from rcstat.r.reports import codings_of
from rcstat.reporting.transport import transport_table
from rcstat.results.base import BaseResults, fit_of


def transport(
    results: BaseResults, newdata: Any, given: Plain, ignore: Any, ignored: Any, alpha: float
) -> Plain:
    """``ignore`` holds columns of R's matrices, which are made of the variables ``ignored``."""
    fit = fit_of(results)
    found = transported(fit, newdata, PeopleArguments(**given, ignore=ignore), alpha)
    table = transport_table(fit, found._replace(ignored=list(ignored)))
    names = ["arm", "term"][-table.index.nlevels :]
    details = json.dumps(table.attrs["details"])
    return table.attrs | {"table": pd.DataFrame(table).reset_index(names=names), "details": details}


def power(results: BaseResults, n: Any, codings: Any, **given: Any) -> Any:
    """Return one for each size."""
    own = codings_of(results, codings)
    return np.asarray(plans.power(fit_of(results), n, plans.PlanArguments(**given), own))


def sample_size(results: BaseResults, power: Any, codings: Any, **given: Any) -> float:
    """Return it as a double, since it may pass R's largest integer."""
    own = codings_of(results, codings)
    return float(plans.sample_size(fit_of(results), power, plans.PlanArguments(**given), own))
