import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import fit, trial

matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def data():
    return trial()


@pytest.fixture(scope="session")
def results():
    return fit(trial(2000))
