# %% [markdown]
# # A real trial, from formula to report
#
# The RAND Health Insurance Experiment assigned families by lot to free care or to cost sharing.
# Free care raises visits to the doctor. Does it raise them by a larger *share* for some people?
#
# Run this file with Python, or cell by cell in an editor. It writes to the folder `rand-report`.

# %%
from pathlib import Path

import rcstat

data = rcstat.datasets.load_randhie()
print(data.groupby("plan")[["visits", "spending"]].mean().round(2))

# %% [markdown]
# ## State the design
#
# The formula holds what might modify the effect. Families were randomised, so they are the
# clusters. The share given free care differed by site, so site is a confounder: it is adjusted for,
# and stays out of the index.

# %%
design = {"treated": "free", "confounders": "C(site)", "groups": "family"}
terms = "age + female + income + diseases"
visits = rcstat.RCModel.from_formula(f"visits ~ {terms}", "plan", data, **design).fit()

labels = {"age": "Age in years", "income": "Income in $1,000", "diseases": "Disease index"}
summary = visits.summary(scale="ratio", labels=labels)
print(summary)

# %% [markdown]
# ## Read the test of heterogeneity first
#
# The overall ratio is clear: free care brings about a third more visits. The test of heterogeneity
# does not reject, so the data do not show that this share differs between people, and a note says
# so. One multiplier of four with p just under 0.05 is no finding.
#
# Subgroups agree, once Holm's correction allows for looking at several.

# %%
by = ["age", "female", "health", "baseline_risk"]
subgroups = visits.subgroups(by)
print(subgroups[["n", "ratio", "ci_lower", "ci_upper", "p_interaction", "p_holm"]].round(2))
assert visits.test_heterogeneity().pvalue > 0.05
assert (subgroups["p_holm"] > 0.05).all()

# %% [markdown]
# ## Check the design
#
# In a trial, overlap and balance should hold, and weighting should cost little.

# %%
print(visits.diagnostics())

# %% [markdown]
# ## A second outcome, and the report
#
# Spending is skewed and often zero. It needs no transform: the model is of the ratio of means.

# %%
spending = rcstat.RCModel.from_formula(f"spending ~ {terms}", "plan", data, **design).fit()
fits = {"Visits": visits, "Spending": spending}
table = rcstat.summary_table(fits, scale="ratio", labels=labels, digits=2)
print(table)

folder = Path("rand-report")
folder.mkdir(exist_ok=True)
visits.plot_subgroups(by, labels=labels)
visits.report(folder / "report.html", by, labels, holm=True, randomized=True)
(folder / "table.tex").write_text(table.as_latex(), encoding="utf-8")
visits.save(folder / "visits.rcstat")
print(f"Wrote {folder / 'report.html'}")
