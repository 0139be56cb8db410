"""A whole report, read back from each format."""

import html
import re
import shutil
import subprocess
import warnings

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rcstat
from benchmarks.outcomes import World
from benchmarks.overlap import draw_overlap
from rcstat.reporting.forests import Axis
from tests.helpers import fit, refused, trial

EYES = rcstat.datasets.load_retinopathy()
LASER = fit(
    EYES,
    "Surv(months, blind) ~ onset",
    "treated",
    horizon=48,
    estimand="risk",
    groups="patient",
    propensity=0.5,
)
LABELS = {"blind": "blindness", "treated=1": "Laser", "treated=0": "No laser", "onset": "Onset"}
HOSTILE = r"<script>x</script> & 5% $a$ \input{b} #1 | *c* [d](e)"


def text_of(path):
    """A report's words, with the markup of HTML or Word removed."""
    if path.suffix != ".docx":
        text = path.read_text(encoding="utf-8")
        return html.unescape(re.sub(r"<[^>]*>", "", text)) if path.suffix == ".html" else text
    return "\n".join(docx.Document(path).element.xpath("//w:t/text()"))


@pytest.mark.parametrize("suffix", ["html", "docx", "tex", "md"])
def test_each_format_has_the_results_numbers_and_the_users_words(suffix, tmp_path):
    figures = plt.get_fignums()
    text = text_of(LASER.report(tmp_path / f"my report.{suffix}", labels=LABELS))
    ratio, level = LASER.average_effect(), LASER.subgroups("onset").iloc[0]
    assert "Risk of blindness by 48 months" in text
    assert f"[{ratio.ci_lower:.2f}, {ratio.ci_upper:.2f}]" in text
    assert f"{level.events_treated}/{level.n_treated}" in text
    assert f"rcstat {rcstat.__version__}" in text
    assert "clustering by patient" in text
    assert "Sensitivity" not in text
    assert plt.get_fignums() == figures
    beside = re.findall(r"my-report-\w+-figures/[\w.]+", text)
    assert len(beside) == (3 if suffix in ("tex", "md") else 0)
    assert all((tmp_path / name).stat().st_size > 1000 for name in beside)


def test_word_has_real_tables_and_html_needs_no_other_file(tmp_path):
    word = docx.Document(LASER.report(tmp_path / "a.docx", labels=LABELS))
    expected = LASER.subgroup_table("onset", digits=2, labels=LABELS).tables[0].cells
    expected[0] = [cell.replace("% CI", "%\u00a0CI") for cell in expected[0]]
    assert [[cell.text for cell in row.cells] for row in word.tables[2].rows] == [
        [cell.strip() for cell in row] for row in expected
    ]
    assert len(word.inline_shapes) == 3
    page = LASER.report(tmp_path / "a.html").read_text()
    assert re.findall(r'(?:src|href)="(.{10})', page) == ["data:image"] * 3


@pytest.mark.parametrize("suffix", ["html", "docx", "tex", "md"])
def test_users_text_stays_text(suffix, tmp_path):
    data = trial().replace({"g": {"a": HOSTILE}})
    labels = {"y": HOSTILE, "x1": "# " + HOSTILE, "T=1": HOSTILE + "\x00"}
    path = fit(data).report(tmp_path / f"a.{suffix}", labels=labels, title="1. " + HOSTILE)
    if suffix == "md":
        if not shutil.which("pandoc"):
            pytest.skip("pandoc is not installed")
        subprocess.run(
            ["pandoc", "--wrap=none", path, "-o", path := tmp_path / "b.html"], check=True
        )
    if suffix != "tex":
        assert text_of(path).count(HOSTILE) > 8
        assert suffix == "docx" or "<script" not in path.read_text()
        return
    source = path.read_text()
    assert len(re.findall(r"\\caption\{.*\\label\{tab:", source)) == 5
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", path.name]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]


def test_advice_is_among_the_checks_and_caveats_are_under_their_table(tmp_path):
    data = draw_overlap("3% treated", "counts", 5000, 0).assign(noise=np.arange(5000) % 7)
    data.loc[:9, "noise"] = np.nan
    results = fit(data, "y ~ noise", confounders="x1 + x2")
    with warnings.catch_warnings():
        warnings.simplefilter("error", rcstat.RCStatWarning)
        paper, checks = text_of(results.report(tmp_path / "a.html")).split("\nChecks\n")
    for words in (
        "Overlap is poor",
        "does not reject",
        "10 of 5,000 rows",
        "E-value",
        "Unweighted",
    ):
        assert words in paper
    for advice in ("target='overlap'", "shrink()", "higher_is_better", "randomized=True"):
        assert advice in checks
        assert advice not in paper
    paper = text_of(results.report(tmp_path / "a.html", target="overlap", randomized=True))
    assert "under overlap weights (ATO)" in paper
    assert not re.search("Overlap is poor|E-value", paper)


def test_the_methods_say_what_was_run_and_cite_each_reference(tmp_path):
    def methods(results):
        text = text_of(results.report(tmp_path / "a.html", [], randomized=True))
        paragraph = text.split("\nMethods\n")[1].split("\n")[0]
        listed = (tmp_path / "a.html").read_text().split("<h2>Checks")[0].count("<li>")
        assert re.findall(r"\[(\d)\]", paragraph) == [str(k + 1) for k in range(listed)]
        return paragraph

    data = trial()
    model = rcstat.RCModel.from_formula("y ~ x1 + x2", "T", data)
    imputed = (fit(data.assign(x1=data["x1"] + k * (data["k"] < 5))) for k in range(3))
    found = {
        "lasso penalty": methods(model.fit_regularized()),
        "model averaging": methods(model.fit().shrink()),
        "kernel regression": methods(model.fit(nuisance="kernel", n_repeats=1)),
        "3 imputed data sets": methods(rcstat.pool(imputed)),
        "No covariates": methods(fit(data, "y ~ 1")),
        "IPCW": methods(LASER),
        "simultaneous": methods(
            fit(World("counts", n_arms=3).sample(0), **World("counts").arguments())
        ),
    }
    for words in found:
        assert [key for key, paragraph in found.items() if words in paragraph] == [words]


def test_labels_come_from_the_data_and_the_users_win(tmp_path):
    data = EYES.rename(columns={"months": "t"})
    labels = {"t": "Follow-up (weeks)", "onset": "Type", "blind": "Status", "eye": None}
    data.attrs["column_names_to_labels"] = labels
    results = fit(data, "Surv(t, blind) ~ onset + risk", "treated", horizon=48)
    text = text_of(results.report(tmp_path / "a.html", labels={"risk": "Score"}))
    assert "Time lost to the event (Status) by 48 weeks" in text
    assert "adjusting for Type and Score" in text
    in_years = fit(EYES, "Surv(months / 12, blind) ~ onset", "treated", horizon=4)
    assert "by 4 months" not in str(in_years.summary())
    with pytest.warns(rcstat.RCStatWarning, match="labels has 'onsett'"):
        results.report(tmp_path / "a.html", labels={"onsett": "Onset"})


@pytest.mark.parametrize(
    ("values", "title"),
    [(["No RHC", "RHC"], "RHC against No RHC"), (["N", "Y"], "T = Y against T = N")],
)
def test_arms_that_are_words_stand_alone(values, title, tmp_path):
    data = trial()
    data = data.assign(T=np.take(values, data["T"]), x1=data["x1"].mask(data.index == 0))
    text = fit(data, treated=values[1]).report(tmp_path / "a.md", []).read_text()
    assert text.splitlines()[0].endswith(title)
    assert "Rows were excluded for missing values (x1: 1)." in text


def test_a_report_that_fails_leaves_the_old_one(tmp_path):
    (path := tmp_path / "a.md").write_text("mine")
    with refused("no column 'onsett'"):
        LASER.report(path, "onsett")
    with refused("names no format"):
        LASER.report(tmp_path / "a.pdf")
    with pytest.raises(FileNotFoundError, match="no folder"):
        LASER.report(tmp_path / "absent" / "a.md")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_the_forest_says_which_side_favours_which_arm():
    def left_and_right(results):
        texts = results.plot_subgroups("onset", labels=LABELS).texts
        return [text.get_text() for text in texts if "Favours" in text.get_text()]

    assert left_and_right(LASER) == ["← Favours Laser", "Favours No laser →"]
    good = fit(EYES, "Surv(months, blind) ~ onset", "treated", horizon=48, higher_is_better=True)
    assert left_and_right(good) == ["← Favours No laser", "Favours Laser →"]


@given(st.floats(0, 40), st.floats(1e-3, 40), st.sampled_from([1, 0.03, 0.001]))
def test_a_forest_has_round_ticks_on_both_sides_of_one(below, above, scale):
    low, high = np.exp([-below * scale, above * scale])
    limits, ticks = Axis.around(low, high)
    assert limits[0] < ticks[0] < 1 < ticks[-1] < limits[1]
    assert limits[0] < low < high < limits[1]
    assert 1 in ticks
    assert len(ticks) <= 9


def test_several_arms_share_one_forest():
    results = fit(World("counts", n_arms=3).sample(0), **World("counts").arguments())
    for ax, expected in (
        (results.plot_effects(), results.effects()["multiplier"]),
        (results.plot_subgroups("g"), results.subgroups("g")["ratio"]),
    ):
        drawn = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "s"]
        np.testing.assert_allclose(drawn, expected)


def test_results_display_as_their_table_and_a_pool_says_each_thing_once(recwarn):
    lines = LASER.summary(scale="ratio").tables[0].as_text().splitlines()
    assert set(lines) <= set(repr(LASER).splitlines())
    assert re.search("Overall ratio.*\nRisk difference", repr(LASER))
    assert "Overall ratio" in LASER._repr_html_()
    data = trial()
    imputed = (data.assign(y=data["y"].mask(data.index <= k, -1), z=k) for k in range(4))
    pooled = rcstat.pool(fit(each) for each in imputed)
    assert sum("is negative" in str(each.message) for each in recwarn) == 1
    assert pooled.summary().extra_txt.count("is negative") == 1
