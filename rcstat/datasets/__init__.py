"""Real data to try the package on."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_randhie"]


def load_randhie() -> pd.DataFrame:
    """Load the first year of the RAND Health Insurance Experiment: 5,638 people.

    Families were assigned by lot to free care or to one of several plans with cost sharing, in
    shares that differ between the six sites.

    ========= ==================================================================================
    plan      ``"free"`` or ``"cost sharing"``: the treatment
    visits    Visits to a doctor in the year
    spending  Medical spending in the year, in dollars
    family    Reconstructed from equal site, plan, income and size, as the source has no such key
    site      1 to 6
    age       In years
    female    0 or 1
    income    The family's, in thousands of dollars a year
    education Years of schooling of the household's decision maker
    diseases  An index of chronic diseases
    health    Self-rated: excellent, good, fair or poor
    ========= ==================================================================================

    The data were collected by the RAND Corporation, and are in the public domain. This is an
    extract of the file of Cameron and Trivedi, *Microeconometrics: Methods and Applications*
    (2005), as statsmodels distributes it.

    Examples
    --------
    >>> load_randhie()["plan"].value_counts().to_dict()
    {'cost sharing': 3766, 'free': 1872}
    """
    with files(__name__).joinpath("randhie.csv").open("rb") as file:
        data = pd.read_csv(file)
    health = pd.Categorical(data["health"], ["excellent", "good", "fair", "poor"])
    return data.assign(health=health)
