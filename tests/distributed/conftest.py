import dask
import pytest

from rcstat.distributed import source, survey
from rcstat.nuisance import folds


def pytest_collection_modifyitems(items):
    """Turn a hang into a failure."""
    for item in items:
        if item.path.parent.name == "distributed":
            item.add_marker(pytest.mark.timeout(300))


@pytest.fixture(autouse=True, scope="module")
def small_subsamples():
    """Make 12,000 rows large, so that the tests are quick. Tasks run in threads, as by default."""
    with pytest.MonkeyPatch.context() as patch, dask.config.set(scheduler="threads", num_workers=2):
        patch.setattr(folds, "_MOST", 2200)
        patch.setattr(survey, "_ROWS", 1000)
        patch.setattr(source, "_BLOCK", 5000)
        yield
