"""Every public name, and what stands behind each interval, band, p-value or curve that it gives.

Evidence is one of:

    "two arms: slopes"            a claim of `benchmarks.claims`, simulated on each kind of outcome
    "compare: rule"               the same, of `benchmarks.comparison`
    "policy/test_x.py::test_y"    a test, by the start of its name
    "test-x.R::title"             the same, in R
"""

EVERY_FIT = ("two arms", "three arms", "lasso", "pooled")
UNPENALISED = ("two arms", "three arms", "pooled")


def simulated(fits, *claims):
    return [f"{fit}: {claim}" for fit in fits for claim in claims]


SLOPES = simulated(EVERY_FIT, "slopes")
EFFECTS = simulated(EVERY_FIT, "effects")
BETA = [
    *simulated(["two arms", "pooled"], "conf_int"),
    "inference/test_validity.py::test_intervals",
]
DELTA = [
    "inference/test_hypotheses.py::test_params_have",
    "results/test_other_tools.py::test_errors",
]
HETEROGENEITY = [*simulated(EVERY_FIT, "heterogeneity"), "three arms: joint heterogeneity"]
WALD = [*simulated(EVERY_FIT, "wald_test"), "inference/test_hypotheses.py::test_a_wald_test"]
TERMS = simulated(EVERY_FIT, "term tests")
T_TEST = simulated(["two arms", "pooled"], "t_test")
MISFIT = [
    *simulated(["two arms", "pooled"], "misfit"),
    "fitted/test_verdicts.py::test_the_summary",
]
OVERALL = simulated(EVERY_FIT, *(f"overall ratio, {x}" for x in ("all", "treated", "overlap")))
OVERALL += [
    "nuisance/test_rough.py::test_boosting_leaves",
    "nuisance/test_censoring.py::test_heavy",
]
TABLES_OF = ("tables", "tables, three arms", "tables, pooled")
OVERALL += simulated(TABLES_OF, *(f"difference, {x}" for x in ("all", "treated", "overlap")))
OVERALL += ["inference/test_difference.py::test_"]
PAIRS = simulated(["three arms"], "compare_arms", "compare_arms, band")
SAME = ["three arms: same modifiers", "inference/test_arms.py::test_different_modifiers"]
SUMMARY = [*SLOPES, *EFFECTS, *BETA, *HETEROGENEITY, *TERMS, *MISFIT, *OVERALL, *PAIRS, *SAME]
SUMMARY += simulated(EVERY_FIT, "arms' means")
SUBGROUPS = simulated(EVERY_FIT, "subgroups' ratios", "subgroups' differences", "interaction")
SUBGROUPS += simulated(EVERY_FIT, "interaction, Holm", "interaction, baseline risk")
SUBGROUPS += simulated(TABLES_OF, "interaction of differences")
for scale in ("ratios", "differences"):
    SUBGROUPS += simulated(
        TABLES_OF, f"subgroups, treated: {scale}", f"subgroups, overlap: {scale}"
    )
    SUBGROUPS += [f"tables: predicted benefit: {scale}"]
SUBGROUPS += ["tables: predicted benefit: interaction"]
CURVES = [*simulated(TABLES_OF, "curves", "curves by a level"), "evaluation/test_curves.py::test_"]
CURVES += ["test-report.R::without covariates"]
BALANCE = ["evaluation/test_targets.py::test_balance"]
PREDICTIONS = simulated(["two arms", "pooled"], "predicted index")
for scale in ("ratio", "difference", "control", "treated"):
    PREDICTIONS += simulated(UNPENALISED, f"predicted {scale}")
VALUE = simulated(["two arms", "three arms", "lasso"], "value", "gains")
VALUE += simulated(["two arms", "pooled"], "value, new data", "gains, new data")
VALUE += ["subagging: value", "subagging: best value"]
ARC = simulated(["two arms", "three arms"], "arc", "arc, band", "arc, ipw", "arc, ipw, band")
ARC += simulated(["two arms"], "arc, new data", "arc, new data, band")
RANKING = [
    *simulated(["two arms", "three arms", "lasso"], "ranking"),
    "two arms: ranking, new data",
]
CALIBRATION = ["two arms: calibration"]
SURVIVAL = ["claims/test_simulated.py::test_survival", "evaluation/test_over_time.py::test_"]
BOUNDS = [
    "evaluation/test_sensitivity.py::test_the_interval_at_the_true_strength",
    "evaluation/test_sensitivity.py::test_discrete_problems",
    "evaluation/test_sensitivity.py::test_exponential_costs",
    "evaluation/test_sensitivity.py::test_each_breakdown",
    "evaluation/test_sensitivity.py::test_e_values",
    "evaluation/test_sensitivity.py::test_a_measured_confounders_strength",
]
COMPARE = simulated(["compare"], "rule", "references", "gains", "arc")
DRAWN = ["reporting/test_plots.py::test_the_bands"]
PATH = ["results/test_regularized.py::test_plots_name", "numerics/test_lasso.py::test_"]
SHRUNK = simulated(["shrunk"], "effects", "subgroups", "value", "gains")
SHRUNK += [f"shrunk: predicted {x}" for x in ("ratio", "difference", "control", "treated")]
SHRUNK += ["estimation/test_averaging.py::test_the_posterior", "fitted/test_shrunk.py::test_among"]
FURTHER_TESTS = simulated(["shrunk"], "adaptive", "baseline_risk")
FURTHER_TESTS += ["evaluation/test_baseline_risk.py::test_a_trend"]
RISK = simulated(["shrunk"], "ratio along risk", "difference along risk")
RISK += ["evaluation/test_baseline_risk.py::test_the_plot"]
RULES = ["claims/test_simulated.py::test_rules"]
QINI = [*RULES, "evaluation/test_outside.py::test_qini"]
TREE = [*RULES, "policy/test_tree.py::test_"]
VALUE += [*RULES, "policy/test_net_benefit.py::test_", "evaluation/test_outside.py::test_a_rule"]
TRANSPORT = ["evaluation/test_transport.py::test_intervals_cover"]
TRANSPORT += ["evaluation/test_transport.py::test_with_one_binary_covariate"]
POWER = ["evaluation/test_power.py::test_planned_power", "evaluation/test_power.py::test_a_table"]
MONTE_CARLO = ["simulation/test_simulation.py::test_the_summary_has_monte_carlo_errors"]

# Names that several kinds of results share stand once.
PYTHON = {
    "as_slopes slopes_bse tvalues pvalues": SLOPES,
    "conf_int": [*BETA, *SLOPES, *PREDICTIONS],
    "bse cov_params": [*DELTA, *SLOPES],
    "effects": EFFECTS,
    "tidy": [*BETA, *SLOPES, *EFFECTS],
    "glance": [*HETEROGENEITY, *OVERALL],
    "qvalues": ["lasso: q-values"],
    "missing_information": ["fitted/test_pooled.py::test_every_view_of_a_slope"],
    "summary summary_table": [*SUMMARY, *BOUNDS, *MONTE_CARLO],
    "test_heterogeneity": [*HETEROGENEITY, *FURTHER_TESTS],
    "shrink inclusion": SHRUNK,
    "plot_risk": RISK,
    "wald_test": WALD,
    "wald_test_terms": TERMS,
    "t_test": T_TEST,
    "test_misfit": MISFIT,
    "average_effect": OVERALL,
    "compare_arms": PAIRS,
    "test_same_modifiers": SAME,
    "subgroups subgroup_table": SUBGROUPS,
    "survival": CURVES,
    "balance plot_balance": BALANCE,
    "report": [
        *SUMMARY,
        *SUBGROUPS,
        *CURVES,
        *BOUNDS,
        *TRANSPORT,
        *POWER,
        "reporting/test_report.py::test_",
    ],
    "get_prediction summary_frame se": PREDICTIONS,
    "recommend": [*PREDICTIONS, "policy/test_recommend.py::test_abstaining_follows"],
    "value": [*VALUE, *COMPARE],
    "arc": [*ARC, *COMPARE],
    "compare gain": COMPARE,
    "test_ranking": [*RANKING, *QINI],
    "qini": QINI,
    "transport": TRANSPORT,
    "power sample_size": POWER,
    "policy_tree": TREE,
    "diagnostics calibration": CALIBRATION,
    "sensitivity table breakdown breakdown_ci e_value e_value_ci benchmarks": BOUNDS,
    "findings finding_bounds sentence plot": BOUNDS,
    "coverage": MONTE_CARLO,
    "plot_coefficients": [*BETA, *DRAWN],
    "plot_effects": [*EFFECTS, "reporting/test_ratio_table.py::test_the_forest_of_effects"],
    "plot_subgroups": [*SUBGROUPS, "reporting/test_ratio_table.py::test_the_forest_of_subgroups"],
    "plot_link": ["two arms: link", *DRAWN],
    "plot_arc": [*ARC, *DRAWN],
    "plot_value": [*VALUE, *DRAWN, "results/test_arms.py::test_the_plot_shows_the_value"],
    "plot_overlap": ["reporting/test_plots.py::test_the_overlap_plot"],
    "plot_calibration": [*CALIBRATION, *DRAWN],
    "plot_survival": [*SURVIVAL, *CURVES],
    "plot_horizon": ["two arms: horizons", *DRAWN],
    "plot_path path": PATH,
}
# These give no interval, band, p-value or curve of their own.
PYTHON_WITHOUT = """
    agreement alpha control converged df_resid effective_size endog_names exog_names fit
    fit_regularized formula from_formula get held_out influence items keys load model nobs of_arms
    overlap params pool predict predicted replications save selected slopes splits use_t values
    cutoff to_sql
"""

# R gets its numbers from Python, and these hold them to Python's or to another package's.
HOSTS = ["r/test_hosts.py::test_both_hosts_give_pythons_numbers"]
TABLES = [*HOSTS, "test-methods.R::every table gives"]
TOOLS = ["test-tools.R::car and lmtest give", "test-tools.R::multcomp and mice stop"]
PLOTS = ["test-methods.R::each plot draws"]
R = {
    "summary print format as.data.frame knit_print": [*SUMMARY, *TABLES],
    "confint coefci coeftest tidy glance": [*BETA, *SLOPES, *EFFECTS, *TABLES, *TOOLS],
    "vcov": [*DELTA, "test-tools.R::vcov warns"],
    "rc_slopes modelparm": [*SLOPES, *TOOLS],
    "wald_test linearHypothesis waldtest": [*WALD, *TOOLS],
    "wald_test_terms Anova anova drop1": [*TERMS, "test-habits.R::anova and drop1"],
    "t_test": [*T_TEST, *TABLES],
    "test_heterogeneity": [*HETEROGENEITY, *FURTHER_TESTS, *TABLES],
    "shrink": [*SHRUNK, "test-shrink.R::a shrunken fit's multipliers"],
    "plot:risk": [*RISK, "test-shrink.R::the baseline risk"],
    "test_misfit": [*MISFIT, "test-reports.R::a missing square"],
    "average_effect": [*OVERALL, "test-censored.R::the ratio is near that of survfit's"],
    "compare_arms test_same_modifiers": [*PAIRS, *SAME, "test-arms.R::tables and tests"],
    "effects plot:effects": [
        *EFFECTS,
        "test-reports.R::effects are",
        "test-reports.R::the forests",
    ],
    "subgroups plot:subgroups": [*SUBGROUPS, "test-reports.R::the forests"],
    "predict augment recommend": [*PREDICTIONS, "test-methods.R::predictions come"],
    "value rc_value plot:value": [*VALUE, *PLOTS],
    "arc plot:arc": [*ARC, *PLOTS],
    "test_ranking": [*RANKING, *HOSTS],
    "diagnostics plot:calibration": [*CALIBRATION, *PLOTS],
    "sensitivity plot": [*BOUNDS, "test-sensitivity.R::sensitivity starts"],
    "plot:coefficients plot:link plot:overlap": [*BETA, "two arms: link", *PLOTS],
    "plot:survival plot:horizon": [*SURVIVAL, "two arms: horizons", "test-censored.R::the curves"],
    "qini": [*QINI, "test-deploy.R::an outside rule"],
    "policy_tree rc_policy_tree": [*TREE, "test-deploy.R::a tree"],
    "transport": [*TRANSPORT, "test-beyond.R::the study's own rows"],
    "power rc_power sample_size": [*POWER, "test-beyond.R::power and sample_size"],
    "survival": CURVES,
    "balance plot:balance": [*BALANCE, "test-report.R::the figures"],
    "subgroup_table as_flextable": [*SUBGROUPS, "test-report.R::a Word table"],
    "report rc_report": ["test-report.R::a report"],
    "autoplot": ["test-report.R::the figures"],
    "tbl_regression get_coef get_vcov": ["r/test_reporting_tools.py::test_"],
    "rc_pool": ["test-pool.R::rc_pool gives mice's numbers"],
}
R_WITHOUT = """
    [[ fitted formula getCall logLik model.frame model.matrix nobs residuals weights rc_fit
    rc_fit_regularized rc_install rc_learner rc_load rc_nuisance rc_randhie rc_retinopathy rc_save
    held_out update cutoff to_sql
"""


def evidence(fit):
    """Return the claims that the list takes from the simulation of one kind of fit."""
    every = {each for table in (PYTHON, R) for listed in table.values() for each in listed}
    return {each.removeprefix(f"{fit}: ") for each in every if each.startswith(f"{fit}: ")}
