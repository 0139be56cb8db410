# %% [markdown]
# # Which offer for whom, within a budget?
#
# **These data are simulated**, so that each answer can be set beside the truth. A clinic tried
# three ways to bring patients back for check-ups: a text, a letter, and a nurse's call. It has
# money for only some of them next year.
#
# Run this file with Python, or cell by cell in an editor. It writes `arms.png`.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rcstat

rng = np.random.default_rng(1)
shares = {"none": 0.4, "text": 0.25, "letter": 0.2, "call": 0.15}


def patients(n):
    columns = {"age": rng.uniform(20, 80, n), "past_visits": rng.poisson(2, n)}
    return pd.DataFrame(columns).assign(miles=rng.exponential(8, n))


def true_means(people):
    usual = 0.5 * np.exp(0.15 * people["past_visits"] - 0.01 * people["miles"])
    decades = (people["age"] - 50) / 10
    lifts = {"none": 0, "text": 0.1 - 0.1 * decades, "letter": 0.15, "call": 0.4 + 0.12 * decades}
    return pd.DataFrame({arm: usual * np.exp(lift) for arm, lift in lifts.items()})


def under(table, arms):
    """Pick each row's entry in the column of its arm."""
    return table.to_numpy()[np.arange(len(table)), table.columns.get_indexer(arms)]


trial = patients(12_000)
trial["reminder"] = rng.choice(list(shares), len(trial), p=list(shares.values()))
trial["visits"] = rng.poisson(under(true_means(trial), trial["reminder"]))
print("Data are simulated.")

# %% [markdown]
# ## Each arm against the control
#
# The joint tests say that age matters, and not in the same way for each arm. The letter helps
# everyone alike, so the fit warns that it cannot rank people for that arm.

# %%
model = rcstat.RCModel.from_formula(
    "visits ~ age + past_visits + miles", "reminder", trial, control="none", propensity=shares
)
results = model.fit()
print(results.summary(scale="ratio"))

# %% [markdown]
# ## What is a budget worth?
#
# A call costs twenty texts. Each patient is scored by fits that never saw them. The gain over
# `same_mix` is what choosing the people adds to choosing the arms.

# %%
costs = {"text": 0.5, "letter": 3, "call": 10}
value = results.value(total_cost=2.5 * len(trial), costs=costs)
print(value.round(3))
assert value.loc["gain_over_same_mix", "ci_lower"] > 0

figure = results.plot_value(costs=costs).figure
figure.suptitle("Simulated data")
figure.savefig("arms.png", dpi=90)
plt.close(figure)

# %% [markdown]
# The first money goes on texts to the young, and the rest mostly on calls to the old.
#
# ## Allocate among next year's patients
#
# The truth is known here, so the visits that the money really adds can be counted. Beside the rule
# stands each arm alone, given to as many as the money covers.

# %%
people = patients(20_000)
chosen = results.recommend(people, total_cost=50_000, costs=costs)
print(people.groupby(chosen)["age"].agg(["size", "mean"]).round())
print(f"Spent: {chosen.map(costs).sum():,.0f}")

means = true_means(people)
gains = means.sub(means["none"], axis=0)
added = {"the rule": under(gains, chosen).sum()}
for arm, cost in costs.items():
    added[f"only the {arm}"] = gains[arm].head(int(50_000 / cost)).sum()
print(pd.Series(added, name="visits added").round())
