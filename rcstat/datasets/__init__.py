"""Real data to try the package on."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_randhie", "load_retinopathy", "load_rotterdam"]


def load_randhie() -> pd.DataFrame:
    """Load the first year of the RAND Health Insurance Experiment: 5,638 people.

    Families were assigned by lot to free care or to one of several plans with cost sharing, in
    shares that differ between the six sites.

    - ``plan``: ``"free"`` or ``"cost sharing"``: the treatment
    - ``visits``: Visits to a doctor in the year
    - ``spending``: Medical spending in the year, in dollars
    - ``family``: Rebuilt from equal site, plan, income and size, as the source has no such key
    - ``site``: 1 to 6
    - ``age``: In years
    - ``female``: 0 or 1
    - ``income``: The family's, in thousands of dollars a year
    - ``education``: Years of schooling of the household's decision maker
    - ``diseases``: An index of chronic diseases
    - ``health``: Self-rated: excellent, good, fair or poor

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


def load_retinopathy() -> pd.DataFrame:
    """Load the Diabetic Retinopathy Study's extract: both eyes of 197 patients at high risk.

    One eye of each patient was chosen by lot for laser treatment.

    - ``patient``: The cluster
    - ``treated``: 1 for the eye that had the laser
    - ``months``: The time to blindness or to the last visit, less a lag of 6.5 months
    - ``blind``: 1 if the eye lost its sight then, and 0 if it was censored
    - ``onset``: The type of diabetes: ``"juvenile"``, diagnosed before age 20, or ``"adult"``
    - ``onset_age``: The age at diagnosis
    - ``risk``: The eye's risk score, from 6 to 12
    - ``laser``: ``"argon"`` or ``"xenon"``
    - ``treated_eye``: ``"left"`` or ``"right"``

    The data are ``retinopathy`` from Terry Therneau's R package survival, under its licence, the
    GNU LGPL, version 2 or later. They were published by Huster, Brookmeyer and Self, *Modelling
    paired survival data with covariates*, Biometrics 45 (1989).

    Examples
    --------
    >>> load_retinopathy().groupby("treated")["blind"].sum().tolist()
    [101, 54]
    """
    with files(__name__).joinpath("retinopathy.csv").open("rb") as file:
        return pd.read_csv(file)


def load_rotterdam() -> pd.DataFrame:
    """Load the Rotterdam tumour bank's 2,982 breast cancer patients. Nothing was randomised.

    - ``hormones``: 1 for those who had hormonal therapy
    - ``days``: The time from surgery to death, or to the last contact
    - ``died``: 1 if the patient died then, and 0 if she was censored
    - ``year, age``: At surgery
    - ``menopause``: 1 if it was past
    - ``size``: The tumour's, in mm: ``"<=20"``, ``"20-50"`` or ``">50"``
    - ``grade``: 2 or 3
    - ``nodes``: The number of positive lymph nodes
    - ``pgr, er``: Progesterone and oestrogen receptors, in fmol/l
    - ``chemotherapy``: 0 or 1

    The data are ``rotterdam`` from Terry Therneau's R package survival, under its licence, the GNU
    LGPL, version 2 or later. Royston and Altman used them in *External validation of a Cox
    prognostic model: principles and methods*, BMC Medical Research Methodology 13 (2013).

    Examples
    --------
    >>> load_rotterdam()["hormones"].value_counts().tolist()
    [2643, 339]
    """
    with files(__name__).joinpath("rotterdam.csv").open("rb") as file:
        data = pd.read_csv(file)
    return data.assign(size=pd.Categorical(data["size"], ["<=20", "20-50", ">50"]))
