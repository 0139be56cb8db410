# %% [markdown]
# # A campaign, from the fit to the profit and the SQL
#
# **These data are simulated**, so that each answer can be set beside the truth. Half of the
# customers were drawn to get a catalogue. It costs 1.50, and an order brings a margin of 20.
#
# Run this file with Python, or cell by cell in an editor. It writes `budget.png`.

# %%
import sqlite3

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import rcstat


def customers(n, seed):
    """Return some, with their true mean orders without the catalogue and with it."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"recency": rng.integers(1, 25, n), "spent": rng.lognormal(4.5, 0.7, n)})
    rows["channel"] = rng.choice(["phone", "store", "web"], n)
    without = 0.4 * (rows["spent"] / 90) ** 0.5 * np.exp(-0.03 * rows["recency"])
    ratio = np.exp(0.02 * rows["recency"] + 0.25 * (rows["channel"] == "phone") - 0.12)
    return rows, without, without * ratio


data, without, mailed = customers(20_000, 1)
rng = np.random.default_rng(2)
data["mailing"] = rng.choice(["none", "catalogue"], len(data))
data["orders"] = rng.poisson(mailed.where(data["mailing"] == "catalogue", without))

results = rcstat.RCModel.from_formula(
    "orders ~ recency + log(spent) + channel",
    "mailing",
    data,
    control="none",
    propensity=0.5,
    higher_is_better=True,
).fit()
print(results)

# %% [markdown]
# ## Does it pay?
#
# Mailing everyone raises orders, and loses money. Mailing only where the gain is worth its cost
# makes a profit. Each row is scored by a fit that never saw it.

# %%
money = {"costs": 1.5, "outcome_value": 20}
profit = results.value(**money)
print(profit.round(2))
assert profit.loc["gain_over_treat_none", "ci_lower"] > 0
assert profit.loc["treat_all", "estimate"] < profit.loc["treat_none", "estimate"]

# %% [markdown]
# ## Is it better than what we do now?
#
# The old rule mails the big spenders. It was fixed before this trial, so these rows can judge it.

# %%
old = results.value(rule=lambda rows: rows["spent"] > 150, **money)
print(old.loc[["gain_over_treat_none", "gain_over_model"]].round(2))
print(results.qini(versus="spent").round(4))

# %% [markdown]
# ## A rule that people can read
#
# There is money for 4,000 catalogues. `gain_over_model` is what two questions lose against the
# whole model, under the same limit.

# %%
tree = results.policy_tree(depth=2, count=4000, **money)
print(tree)
print(tree.value().loc[["gain_over_treat_none", "gain_over_model"]].round(2))

figure, axes = plt.subplots(2, 1, figsize=(7.5, 8), layout="constrained")
results.plot_value(axes[0], **money)
tree.plot(axes[1])
figure.suptitle("Simulated data")
figure.savefig("budget.png", dpi=90)
plt.close(figure)

# %% [markdown]
# ## In the database
#
# The cutoff turns the limit into a threshold, so that each customer is scored alone. The truth is
# known here, so each rule's real profit on new customers can be added up.

# %%
cut = results.cutoff(count=4000, **money)
print(repr(cut))
people, without, mailed = customers(20_000, 3)
database = sqlite3.connect(":memory:")
people.to_sql("customers", database)
query = f"""
    SELECT {results.to_sql(cut.which)} > {cut} AS model, {tree.to_sql()} = 'catalogue' AS tree
    FROM customers ORDER BY "index"
"""
chosen = pd.read_sql(query, database).assign(old=people["spent"] > 150, everyone=1).astype(int)
database.close()
real = 20 * (mailed - without) - 1.5
print(pd.DataFrame({"mailed": chosen.sum(), "profit": real @ chosen}).round())
