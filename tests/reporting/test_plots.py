import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from rcstat.datasets import load_retinopathy
from rcstat.reporting import plots
from tests.helpers import fit, trial

DATA = trial(1000).rename(columns={"y": "cost_$ in \\US$"})
RESULTS = fit(DATA, "`cost_$ in \\US$` ~ x1 + x2 + g")


def draw(kind):
    ax = Figure().subplots()
    assert getattr(RESULTS, f"plot_{kind}")(ax=ax) is ax
    return ax


@pytest.mark.parametrize("kind", ["coefficients", "link", "arc", "value", "overlap", "calibration"])
def test_each_plot_renders_in_grey_with_the_users_words(kind, tmp_path):
    ax = draw(kind)
    ax.figure.savefig(tmp_path / "plot.png")
    assert ("T = 1" if kind == "overlap" else "cost_") in ax.get_xlabel() + ax.get_ylabel()
    assert (ax.get_yscale() == "log") == (kind in ("link", "arc", "calibration"))
    assert all(len(set(to_rgb(line.get_color()))) == 1 for line in ax.lines)


def test_the_plots_show_the_results_numbers():
    assert np.allclose(draw("coefficients").collections[1].get_offsets()[:, 0], RESULTS.params)
    index, ratio = draw("link").lines[0].get_data()
    fitted = np.interp(RESULTS.predict(which="index"), index, ratio)
    assert np.allclose(fitted, RESULTS.predict(which="ratio"), rtol=1e-3)
    ratio = draw("arc").lines[0].get_ydata()
    assert np.allclose((ratio - 1) / (ratio + 1), RESULTS.arc()["arc"])
    gain = RESULTS.value(budget=0.3).loc["gain_over_treat_none", "estimate"]
    assert draw("value").lines[0].get_ydata()[3] == pytest.approx(gain)


def test_a_ratio_beyond_the_axis_is_marked_and_not_moved_to_the_edge():
    table = RESULTS.arc(quantiles=[0, 0.5, 0.9])
    table.loc[0.9, ["arc", "ci_upper", "band_upper"]] = [0.999, 1, 1]
    ax = plots.arc(RESULTS._fit.study, table, 0.05, Figure().subplots())
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(1999)
    assert ax.get_ylim()[1] < 200
    assert ax.collections[-1].get_offsets().tolist() == [[0.9, ax.get_ylim()[1]]]


def band(ax, place=0):
    """The lower and upper ends (x, 2) of a filled band."""
    points = pd.DataFrame(ax.collections[place].get_paths()[0].vertices)
    return points.groupby(0)[1].agg(["min", "max"])


def test_the_bands_are_the_tables_intervals():
    ends = ["ci_lower", "ci_upper"]
    for ax, axis, wanted in (
        (draw("coefficients"), 0, RESULTS.conf_int()),
        (draw("calibration"), 1, RESULTS.diagnostics().calibration[ends]),
    ):
        assert np.allclose(np.array(ax.collections[0].get_segments())[:, :, axis], wanted)
    link = pd.DataFrame(RESULTS._fit.effect_model.along_index(0.05)[1])
    assert np.allclose(band(draw("link")), link[ends])
    for place, columns in enumerate([["band_lower", "band_upper"], ends]):
        ratio = band(draw("arc"), place)
        assert np.allclose((ratio - 1) / (ratio + 1), RESULTS.arc()[columns])
    gain = RESULTS.value(budget=0.3).loc["gain_over_treat_none", ends]
    assert np.allclose(band(draw("value")).loc[0.3], gain)
    eyes = fit(load_retinopathy(), "Surv(months, blind) ~ onset", "treated", horizon=48)
    last = band(eyes.plot_horizon(Figure().subplots(), horizons=[24, 48])).loc[48]
    assert np.allclose(last, eyes.average_effect()[ends])


def test_the_overlap_plot_is_each_arms_histogram_of_the_propensity():
    data = trial().assign(score=lambda data: data["z"] / 6)
    ax = fit(data, propensity="score").plot_overlap(Figure().subplots())
    for (_, rows), patch in zip(data.groupby("T"), ax.patches, strict=True):
        counts, _ = np.histogram(rows["score"], 41, (0, 1))
        assert np.allclose(patch.get_xy()[1:83:2, 1], counts / len(rows))
