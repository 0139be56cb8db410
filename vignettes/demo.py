"""The Diabetic Retinopathy Study, from its formula to its report: whose sight does a laser save?"""

from pathlib import Path

from rcstat import RCModel
from rcstat.datasets import load_retinopathy

model = RCModel.from_formula(
    "Surv(months, blind) ~ onset",
    treatment="treated",
    data=load_retinopathy(),
    horizon=48,
    groups="patient",  # One eye of each patient was drawn for the laser.
    propensity=0.5,
)
results = model.fit()
labels = {"blind": "blindness", "treated=1": "Laser", "treated=0": "No laser"}
labels |= {"onset": "Onset of diabetes", "laser": "Kind of laser"}
print(results.summary(scale="ratio", digits=2, labels=labels))
print(results.subgroup_table("onset", digits=2, labels=labels))

cuts = 1 - results.subgroups("onset")["ratio"]["onset"]
print(
    f"\nThe laser cut the time lost to blindness by {cuts['adult']:.0%} where diabetes began in "
    f"adulthood, and by {cuts['juvenile']:.0%} where it began in youth."
)
Path("build").mkdir(exist_ok=True)
print("Wrote", results.report("build/retinopathy.html", ["onset", "laser"], labels))
