import matplotlib
import matplotlib.pyplot as plt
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


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


@pytest.fixture
def data():
    return trial()


@pytest.fixture(scope="session")
def results():
    return fit(trial(2000))


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that neither worker is left to finish alone."""
    items.sort(key=lambda item: item.path.parent.name not in ("r", "distributed", "promises"))
