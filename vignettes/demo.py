"""The main job on the RAND Health Insurance Experiment: does free care raise visits, and whose?"""

from rcstat import RCModel
from rcstat.datasets import load_randhie

data = load_randhie()
model = RCModel.from_formula(
    "visits ~ age + female + income + diseases",
    treatment="plan",
    treated="free",
    data=data,
    confounders="C(site)",
    groups="family",
)
results = model.fit()
print(results.summary(scale="ratio"))

print("\nWald test: neither age nor income modifies the ratio")
print(results.wald_test("age = 0, income = 0"))

print("\nPredictions and recommendations, with free care for at most 30%")
people = data[["age", "female", "income", "diseases"]].assign(
    ratio=results.predict(which="ratio"), recommended=results.recommend(budget=0.3)
)
print(people.head(8).round(2))

print("\nARC: the relative change among those ranked above each quantile, on held-out rows")
print(results.arc().round(3))
