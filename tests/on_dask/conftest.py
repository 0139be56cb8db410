import dask
import pytest

from rcstat.design import survey
from rcstat.nuisance import folds


@pytest.fixture(autouse=True, scope="module")
def small_subsamples():
    """Make 12,000 rows large, so that the tests are quick."""
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="synchronous"):
        patch.setattr(folds, "_MOST", 2200)
        patch.setattr(survey, "_ROWS", 1000)
        yield
