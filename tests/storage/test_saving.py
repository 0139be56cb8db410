import copy
import json
import os
import pickle
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rcstat
from rcstat.datasets import load_retinopathy
from rcstat.storage import archive
from tests.helpers import fit, refused, trial

FORMULA = "y ~ center(x1) * g + bs(z, df=3) + I(x2^2) + C(I(k > 50), Sum) + np.abs(x2)"
DATA = trial(1500)
NEW = trial(400, 1)
RESULTS = fit(DATA, FORMULA, groups="k", confounders="cr(k, df=3)")
HERE = Path(__file__).parent


def doubled(x):
    return 2 * x


def outputs(results, new):
    tables = [
        results.get_prediction(new, which).summary_frame() for which in ("ratio", "difference")
    ]
    tables += [results.wald_test_terms().table, results.recommend(new, 0.3), results.value(new)]
    return str(results.summary()) + "".join(table.to_csv() for table in tables)


@pytest.fixture
def path(tmp_path):
    RESULTS.save(tmp_path / "model.rcstat")
    return tmp_path / "model.rcstat"


def rewrite(path, change):
    with zipfile.ZipFile(path) as file:
        members = {name: file.read(name) for name in file.namelist()}
    document = json.loads(members["model.json"])
    change(document, members)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in {**members, "model.json": json.dumps(document)}.items():
            file.writestr(name, content)


def test_a_new_process_gives_the_same_output(path):
    code = (
        "import sys, rcstat; from tests.storage.test_saving import NEW, outputs; "
        "sys.stdout.write(outputs(rcstat.load(sys.argv[1]), NEW))"
    )
    run = subprocess.run(
        [sys.executable, "-c", code, path], capture_output=True, text=True, cwd=HERE.parents[1]
    )
    assert run.stdout == outputs(RESULTS, NEW), run.stderr


def test_pickle_deepcopy_and_saving_again_lose_nothing(path, tmp_path):
    for twin in (
        pickle.loads(pickle.dumps(RESULTS)),
        copy.deepcopy(RESULTS),
        copy.deepcopy(rcstat.load(path)),
    ):
        assert outputs(twin, NEW) == outputs(RESULTS, NEW)
    rcstat.load(path).save(tmp_path / "again")
    assert (tmp_path / "again").read_bytes() == path.read_bytes()


def test_the_file_does_not_grow_with_the_rows_and_says_what_needs_them(tmp_path):
    for n in (2000, 20_000):
        fit(trial(n), n_repeats=1).save(tmp_path / str(n))
    assert (tmp_path / "20000").stat().st_size < 1.5 * (tmp_path / "2000").stat().st_size < 40_000
    loaded = rcstat.load(tmp_path / "2000")
    for method in (
        loaded.predict,
        loaded.arc,
        loaded.value,
        loaded.diagnostics,
        loaded.plot_overlap,
        loaded.model.fit,
    ):
        with refused("training rows"):
            method()


def test_the_version_1_file_still_gives_its_output():
    results = rcstat.load(HERE / "version1.rcstat")
    new = pd.read_csv(HERE / "version1-new.csv")
    expected = json.loads((HERE / "version1.json").read_text())
    found = {name: getattr(results, name) for name in ("params", "bse", "slopes", "pvalues")}
    found |= {"average": results.average_effect(), "interval": results.conf_int()[0]}
    for which in ("log_ratio", "difference"):
        found |= {
            which: results.predict(new, which),
            f"{which}_se": results.get_prediction(new, which).se,
        }
    assert found.keys() == expected["numbers"].keys()
    for name, values in found.items():
        assert np.allclose(values, expected["numbers"][name], rtol=1e-8), name
    assert list(results.params.index) == expected["names"]
    assert results.recommend(new, 0.5).tolist() == expected["recommended"]


def test_the_users_functions_are_passed_in_again(path):
    results = fit(DATA, "y ~ doubled(x1) + x2")
    results.save(path)
    with refused("'doubled'.*functions="):
        rcstat.load(path)
    assert rcstat.load(path, {"doubled": doubled}).predict(NEW).equals(results.predict(NEW))


def test_a_term_that_could_not_be_opened_is_not_saved(path):
    before = path.read_bytes()
    with refused("x1.map.*cannot be saved"):
        fit(DATA, "y ~ x1.map(lambda v: v) + x2").save(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "code",
    [
        "open(MARK, 'w')",
        "__import__('pathlib').Path(MARK).touch()",
        "Q('x1').to_csv(MARK)",
        "np.save(MARK, 1)",
        "I(Q('x1').to_csv)(MARK)",
        "Q('x1').__class__",
        "[Q('x1') for _ in (1,)]",
        "pd.read_pickle(MARK)",
        "Q('x1', k=open(MARK, 'w'))",
    ],
)
def test_code_in_a_file_is_refused_and_not_run(path, tmp_path, code):
    code = code.replace("MARK", repr(str(tmp_path / "mark")))
    rewrite(path, lambda d, _: d["study"]["terms"]["factors"][0].update(code=code))
    with refused("never writes"):
        rcstat.load(path)
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda d, m: d.update(version=archive.VERSION + 1), "newer rcstat"),
        (lambda d, m: d.update(format="other"), "not a saved rcstat model"),
        (lambda d, m: d.pop("band"), "damaged"),
        (lambda d, m: d["estimate"].update(direction=[1.0]), "damaged"),
        (lambda d, m: d["estimate"]["link"].update(degree=9), "damaged"),
        (lambda d, m: m.update({"arrays/0.npy": pickle.dumps([1])}), "damaged"),
        (lambda d, m: m.update(padding=bytes(archive.MAX_BYTES)), "over the limit"),
    ],
)
def test_a_changed_file_gets_a_clear_error(path, change, pattern):
    rewrite(path, change)
    with refused(pattern):
        rcstat.load(path)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.999])
def test_a_cut_file_gets_a_clear_error(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    with refused("cut short|not a saved"):
        rcstat.load(path)


def test_a_failed_write_leaves_the_old_file_whole(path, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        fit(DATA).save(path)
    assert path.read_bytes() == before
    assert os.listdir(path.parent) == [path.name]


def test_saving_over_a_private_file_never_exposes_it_and_keeps_its_group(path, monkeypatch):
    group = 54321 if os.geteuid() == 0 else os.getgroups()[-1]
    os.chown(path, -1, group)
    path.chmod(0o640)
    modes = []
    monkeypatch.setattr(os, "fsync", lambda file: modes.append(os.fstat(file).st_mode & 0o777))
    RESULTS.save(path)
    assert modes == [0o600]
    assert (path.stat().st_mode & 0o777, path.stat().st_gid) == (0o640, group)


def test_the_version_2_file_still_gives_its_output():
    results = rcstat.load(HERE / "version2.rcstat")
    expected = json.loads((HERE / "version2.json").read_text())
    # Words may be corrected, and every number must stay.
    lines = [line for line in str(results.summary()).splitlines() if "ifference" not in line]
    printed = ("\n".join(lines), "\n".join(expected.pop("summary")))
    now, then = (re.findall(r"-?\d[\d.]*", text.split("[1]")[0]) for text in printed)
    assert now == then
    assert len(then) > 50
    assert len(expected) == 3
    for which, values in expected.items():
        found = results.get_prediction(load_retinopathy().head(4), which).summary_frame()
        assert np.allclose(found.iloc[:, :4].to_numpy().ravel(), values, rtol=1e-8), which


def test_a_version_1_file_with_astype_opens_and_says_what_it_lacks(tmp_path):
    path = tmp_path / "old.rcstat"
    path.write_bytes((HERE / "version1.rcstat").read_bytes())
    rewrite(path, lambda d, _: d["study"]["terms"]["factors"][0].update(functions=["int"]))
    old = rcstat.load(path)
    with refused("target='treated'.*Fit and save"):
        old.average_effect(target="treated")
    old.save(tmp_path / "again")
    assert str(rcstat.load(tmp_path / "again").summary()) == str(old.summary())


def test_a_read_only_file_that_cannot_be_replaced_leaves_no_draft(tmp_path, monkeypatch):
    """Windows will neither replace nor delete a read-only file."""

    def unless_read_only(action):
        def guarded(*paths, **keywords):
            if os.path.exists(paths[-1]) and not os.stat(paths[-1]).st_mode & 0o200:
                raise PermissionError(paths[-1])
            action(*paths, **keywords)

        return guarded

    path = tmp_path / "model.rcstat"
    path.write_bytes(b"old")
    path.chmod(0o444)
    monkeypatch.setattr(os, "replace", unless_read_only(os.replace))
    monkeypatch.setattr(Path, "unlink", unless_read_only(Path.unlink))
    with pytest.raises(PermissionError, match=path.name):
        RESULTS.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("edit", [{"fill": None}, {"code": "Q('z')", "fill": None}])
def test_imputations_that_read_new_rows_differently_do_not_open(edit, tmp_path):
    data = trial().assign(x2=lambda data: data["x2"].mask(data["k"] < 20))
    frames = [data.assign(x1=data["x1"] + k * (data["k"] > 80)) for k in (0, 1)]
    path = tmp_path / "pooled"
    rcstat.pool([fit(each, "y ~ x1 + x2", missing="indicator") for each in frames]).save(path)
    rewrite(path, lambda d, _: d["imputations"][1]["study"]["terms"]["factors"][1].update(edit))
    with refused("required columns differ"):
        rcstat.load(path)


def test_an_older_files_index_intervals_stay_and_warn_under_a_weak_signal(tmp_path):
    def as_version_3(document, _):
        document["version"] = 3
        del document["band"]["delta_index"]

    new = trial(5, 1)
    weak = fit(trial(), "y ~ z + k")
    weak.save(path := tmp_path / "model")
    ends = weak.get_prediction(new, "index").conf_int()
    assert rcstat.load(path).get_prediction(new, "index").conf_int().equals(ends)
    rewrite(path, as_version_3)
    with pytest.warns(rcstat.WeakSignalWarning, match="too short"):
        old = rcstat.load(path).get_prediction(new, "index").summary_frame()
    assert np.allclose(old["ci_upper"] - old["predicted"], 1.959964 * old["se"])
    assert (ends["ci_lower"] < old["ci_lower"]).any()
