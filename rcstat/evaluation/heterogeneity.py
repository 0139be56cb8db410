"""The three tests that the ratio is the same for everyone."""

from typing import TYPE_CHECKING, Any

from rcstat.evaluation.baseline_risk import discrimination, trend_test
from rcstat.exceptions import require_choice
from rcstat.fitted.arms import ArmsFit
from rcstat.fitted.fit import Fit
from rcstat.fitted.shrunk import require_plain_slopes, term_places
from rcstat.inference.direction import JointTest
from rcstat.inference.multiplicity import cauchy_combination
from rcstat.inference.shrinkage import Evidence
from rcstat.numerics.threads import one_thread

if TYPE_CHECKING:
    from rcstat.inference.hypotheses import WaldTest

METHODS = ("wald", "adaptive", "baseline_risk")


def heterogeneity_test(fit: Fit | ArmsFit, method: Any) -> "WaldTest":
    """Return one of them. Several arms' adaptive tests or trends are joined by Cauchy's rule."""
    from rcstat.inference.hypotheses import AdaptiveTest, RiskTest, WaldTest

    require_choice("method", method, METHODS)
    fit.study.require_terms()
    if method == "wald":
        return WaldTest(*fit.heterogeneity)
    if method == "adaptive":
        return AdaptiveTest(*_joined(list(fit.each(_adaptive).values())))
    risk = fit.held_out_risk
    trends = fit.each(lambda each: trend_test(each, risk))
    sample = fit.setup.rows("The baseline risk").sample
    return RiskTest(*_joined(list(trends.values())), discrimination(sample, risk))


def _joined(tests: list[JointTest]) -> JointTest:
    return tests[0] if len(tests) == 1 else cauchy_combination([each.pvalue for each in tests])


def _adaptive(fit: Fit) -> JointTest:
    """The Bayes factor has most power against a few terms, and Wald's test against many."""
    require_plain_slopes(fit, "The adaptive test")
    sample = fit.setup.rows("The adaptive test").sample.pair()
    with one_thread():
        pvalue = Evidence.of(sample, fit.unshrunk.estimate, term_places(fit)).pvalue(fit.reference)
    return cauchy_combination([pvalue, fit.heterogeneity.pvalue])
