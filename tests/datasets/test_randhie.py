import numpy as np
import pandas as pd

from rcstat.datasets import _rebuild, load_randhie
from tests.helpers import fit


def test_the_file_is_what_the_script_makes():
    shipped = load_randhie().astype({"health": str})
    pd.testing.assert_frame_equal(shipped, _rebuild.extract(), check_dtype=False)
    assert (shipped.groupby("family")["plan"].nunique() == 1).all()


def test_the_overall_ratio_is_near_the_raw_one_as_befits_a_trial():
    data = load_randhie()
    means = data.groupby("plan")["visits"].mean()
    found = fit(data, "visits ~ age", "plan", treated="free", groups="family").average_effect()
    assert np.isclose(found["estimate"], means["free"] / means["cost sharing"], rtol=0.03)
