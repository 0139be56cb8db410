# %% [markdown]
# # Who gets a scarce treatment?
#
# **These data are simulated**, so that each answer can be set beside the truth. Higher outcomes are
# better. Treatment was not randomised. It harms most people slightly, and helps a few a great deal.
#
# Run this file with Python, or cell by cell in an editor. It writes `budget.png`.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import rcstat
from rcstat import baselines

world = rcstat.simulation.scenario("convex link")
data = world.sample(4000, random_state=1)
print(f"Data are simulated: {world.description}.")

results = rcstat.RCModel.from_formula(world.formula, treatment="T", data=data).fit()
print(results.summary())
print(results.diagnostics().findings or "The diagnostics found nothing.")

# %% [markdown]
# ## What is a budget worth?
#
# Each row is scored by a fit that never saw it. `gain_over_random` is what targeting adds to
# spending the same budget by lot.

# %%
value = results.value(budget=0.2)
print(value.round(3))
assert value.loc["gain_over_random", "ci_lower"] > 0

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
results.plot_link(axes[0])
results.plot_value(axes[1])
figure.suptitle("Simulated data")
figure.savefig("budget.png", dpi=90)
plt.close(figure)

# %% [markdown]
# The value stops rising once everyone who gains is treated. The rule leaves the rest unspent.
#
# ## Allocate among new people, beside the baselines
#
# The truth is known here, so each allocation's real gain can be added up. Under the tight budget
# the methods rank alike. Under the loose one, a method must know where the gain ends, and a
# straight line cannot. Ranking by the difference gains a little more under the tight budget.

# %%
people = world.sample(20_000, random_state=2)
truth = world.truth(people)
effect = truth["mu1"] - truth["mu0"]
fits = {"rcstat": results}
for baseline in (baselines.LogLinearRatio, baselines.EARL, baselines.QLearning):
    fits[baseline.__name__] = baseline.from_formula(world.formula, "T", data).fit()

gains = {}
for budget in (0.2, 0.6):
    chosen = {name: fit.recommend(people, budget) for name, fit in fits.items()}
    chosen["rcstat, by difference"] = results.recommend(people, budget, rank_by="difference")
    chosen["the best possible"] = (effect > max(effect.quantile(1 - budget), 0)) * 1
    gains[f"budget {budget:.0%}"] = {name: effect @ each for name, each in chosen.items()}
print(pd.DataFrame(gains).round())

# %% [markdown]
# ## The same comparison without the truth
#
# On real data, `compare` judges each method on repeated held-out fifths.

# %%
print(rcstat.compare(world.formula, "T", data, budget=0.6, n_splits=10))
