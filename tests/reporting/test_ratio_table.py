import numpy as np
import pytest
from matplotlib.figure import Figure

import rcstat
from rcstat.formula.names import readable
from tests.helpers import fit, refused, trial

DATA = trial(2000).assign(old=lambda d: (d["z"] > 3).astype(int))
RESULTS = fit(DATA, "y ~ x1 + C(g, Treatment('b')) + bs(x2, df=3) + old + np.log(z)")


def rows(results, **arguments):
    table = results.summary(scale="ratio", **arguments).sections["ratios"]
    return {row[0].strip(): row[1:] for row in table.cells}


def test_the_table_for_a_paper_has_plain_names_references_and_joint_tests():
    table = rows(RESULTS, labels={"g": "Group", "z": "Dose"})
    assert list(table)[4:] == [
        "Overall ratio",
        "Multipliers of the ratio",
        "x1, per 1",
        "Group",
        *"abc",
        "x2 (curve)",
        "old, 1 vs 0",
        "log(Dose), per 1",
        "Test of heterogeneity",
        "Test of misfit",
        "Mean difference",
    ]
    assert table["b"] == ["1.000", "reference", ""]
    effect = RESULTS.effects().iloc[0]
    interval = f"[{effect.ci_lower:.3f}, {effect.ci_upper:.3f}]"
    assert table["a"][:2] == [f"{effect.multiplier:.3f}", interval]
    joint = RESULTS.wald_test_terms().table["pvalue"].iloc[0]
    assert rows(RESULTS, digits=12)["g"] == ["", "", f"{joint:.12f}"]


@pytest.mark.parametrize("coding", ["Sum", "Poly", "Helmert", "Diff"])
def test_levels_are_set_against_the_first_under_any_contrast(coding):
    plain, other = (
        rows(fit(DATA, f"y ~ x1 + {term}", method="pooled")) for term in ("g", f"C(g, {coding})")
    )
    assert other["a"][1] == "reference"
    assert [float(other[k][0]) for k in "bc"] == pytest.approx(
        [float(plain[k][0]) for k in "bc"], abs=0.01
    )


def test_arms_means_are_rates_in_the_exposures_own_units():
    data = DATA.assign(days=365 * DATA["z"], y=np.random.default_rng(0).poisson(DATA["z"] * 2))
    table = rows(fit(data, exposure="days"), digits=6)
    assert list(table)[1] == "Rate of y per unit of days"
    for arm in (0, 1):
        part = data[data["T"] == arm]
        mean = float(table[f"T = {arm} (n = {len(part):,})"][0])
        assert mean == pytest.approx(part["y"].sum() / part["days"].sum(), rel=0.01)


def test_the_default_summary_adds_the_table_after_its_own():
    summary = RESULTS.summary()
    assert list(summary.sections) == ["settings", "coefficients", "overall", "ratios"]
    assert summary.tables == list(summary.sections.values())
    assert summary.sections["ratios"].cells == RESULTS.summary(scale="ratio").tables[0].cells
    assert [each.cells[0][0] for each in summary.tables] == [
        "Dep. Variable:",
        "",
        "Overall ratio:",
        "",
    ]
    with refused("'index' or 'ratio'"):
        RESULTS.summary(scale="log")


def test_levels_are_set_in_in_every_format():
    summary = RESULTS.summary(scale="ratio")
    assert "\n    a " in summary.as_text()
    assert "\n    a," in summary.as_csv()
    assert r"\quad \quad a &" in summary.as_latex()
    assert "| &emsp;&emsp;a |" in summary.as_markdown()
    assert 'padding-left:2em;font-weight:normal">a<' in summary.as_html()


def test_a_long_table_goes_on_under_its_header_on_the_next_page():
    summary = fit(DATA, "y ~ C(k // 2)", method="pooled").summary(scale="ratio")
    latex = summary.as_latex()
    assert latex.count("Estimate &") == 2
    assert latex.count("\\\\\n") == len(summary.sections["ratios"].cells) + 1


def test_products_say_that_their_terms_go_together():
    results = fit(DATA, "y ~ x1 * g")
    assert {"x1 × g", "x1 × g = b, per 1"} <= set(rows(results))
    assert "read those terms together" in results.summary(scale="ratio").extra_txt
    assert "together" not in RESULTS.summary(scale="ratio").extra_txt


def test_fits_side_by_side_share_the_rows_of_their_terms():
    small = fit(DATA, "y ~ x1 + old")
    table = rcstat.summary_table([small, RESULTS], scale="ratio", per={"x1": 2, "np.log(z)": 3})
    cells = {row[0].strip(): row[1:] for row in table.sections["fits"].cells}
    shown = [f"{np.exp(2 * each.slopes['x1']):.3f}" for each in (small, RESULTS)]
    assert cells["x1, per 2"] == shown
    assert cells["b"] == ["", "reference"]
    assert cells["log(z), per 3"][0] == ""
    with refused("no fit has"):
        rcstat.summary_table([small], scale="ratio", per={"x9": 1})


@pytest.mark.parametrize(
    ("term", "shown"),
    [
        ("C(site, levels=['a:b', 'c'])", "Centre"),
        ("factor(`my var`)", "my var"),
        ("I(age ** 2)", "age^2"),
        ("I(a) + I(b)", "I(a) + I(b)"),
        ("splines::ns(site, 3):sex", "Centre (curve) × sex"),
        ("I(town == 'site')", "town == 'site'"),
        ("Q('I(x)')", "I(x)"),
    ],
)
def test_names_lose_the_formulas_syntax_and_nothing_else(term, shown):
    assert readable(term, {"site": "Centre"}) == shown


def drawn(ax):
    ax.figure.canvas.draw()
    return [line.get_xdata()[0] for line in ax.lines if line.get_marker() in ("s", "D")]


def test_the_forest_of_effects_shows_the_tables_numbers():
    ax = Figure().subplots()
    assert RESULTS.plot_effects(ax, per={"x1": 2}) is ax
    assert ax.get_xscale() == "log"
    table = RESULTS.effects(per={"x1": 2})["multiplier"]
    assert drawn(ax)[:4] == pytest.approx([table["x1"], table.iloc[0], 1, table.iloc[1]])
    assert "reference" in [text.get_text() for text in ax.texts]


def test_the_forest_of_subgroups_holds_its_text_and_marks_what_is_missing():
    name = "a long name with $ and $, which has to be wrapped over two lines"
    data = DATA.assign(**{name: DATA["k"] // 34}, y=DATA["y"].where(DATA["k"] < 68, 0))
    results = fit(data)
    ax = results.plot_subgroups([name, "z"], holm=True)
    ratios = results.subgroups([name, "z"])["ratio"].dropna()
    assert drawn(ax) == pytest.approx([*ratios, results.average_effect()["estimate"]])
    texts = [*ax.texts, *ax.get_yticklabels()]
    assert any("No events in either arm" in text.get_text() for text in texts)
    boxes = [text.get_window_extent() for text in texts]
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(*box.min) and page.contains(*box.max) for box in boxes)
    assert not any(box.count_overlaps(boxes[:k]) for k, box in enumerate(boxes))
