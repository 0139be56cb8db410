# %% [markdown]
# # An observational study, from overlap to sensitivity
#
# The Rotterdam tumour bank followed 2,982 women after surgery for breast cancer. Their doctors gave
# some of them hormonal therapy. Did it lower the risk of death within five years, and how far can
# we believe the answer?
#
# Run this file with Python, or cell by cell in an editor. It writes `observational.png`.

# %%
import matplotlib.pyplot as plt

import rcstat

data = rcstat.datasets.load_rotterdam()
data["years"] = data["days"] / 365.25


def fit(patients):
    model = rcstat.RCModel.from_formula(
        "Surv(years, died) ~ age + log1p(nodes) + log1p(er)",
        "hormones",
        patients,
        horizon=5,
        estimand="risk",
        confounders="size + grade + log1p(pgr) + menopause + chemotherapy + year",
    )
    return model.fit()


# %% [markdown]
# ## Overlap
#
# The first fit warns that its interval is not to be trusted. A table shows why: no woman without a
# positive node was treated, so the data cannot say what the therapy would do for them.

# %%
everyone = fit(data)
print(everyone.diagnostics().overlap.round(2))
print(data.groupby(data["nodes"] > 0)["hormones"].agg(["size", "sum"]))

# %% [markdown]
# ## Those who could have had either
#
# Among women with a positive node, the risk is lower with the therapy. Nothing suggests that the
# ratio differs between them. The diagnostics still find that a few treated women carry much of the
# weight. Among those whose treatment was most in doubt, the ratio is nearer to 1.

# %%
results = fit(data[data["nodes"] > 0])
print(results.summary(scale="ratio"))
print(*results.diagnostics().findings, sep="\n")
print(results.average_effect(target="overlap").round(2))

# %% [markdown]
# ## What if a confounder was missed?
#
# The records say nothing of a woman's general health, which her doctor could see. A strength of 1.5
# means that it might multiply or divide her odds of the therapy by up to 1.5.

# %%
sensitivity = results.sensitivity(strengths=[1, 1.25, 1.5, 2, 3])
print(sensitivity)
assert sensitivity.breakdown_ci < sensitivity.benchmarks["strength"].median()

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.6), layout="constrained")
results.plot_overlap(left)
sensitivity.plot(right)
figure.savefig("observational.png", dpi=90)
plt.close(figure)

# %% [markdown]
# Most of the recorded covariates move the odds by more than it would take to make the interval
# include 1. So these data agree with a benefit, but could not establish one alone.
