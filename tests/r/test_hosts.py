"""R under both hosts. Each test runs in a process of its own, since R starts only once in each."""

import os
import re
import shutil
import signal
import subprocess

import numpy as np
import pandas as pd
import psutil
import pytest

import rcstat
from rcstat.r.embedding import package_folder
from tests.helpers import fit, trial
from tests.r_helpers import PYTHON, need, run, succeed

SUGGESTED = [
    "bit64",
    "broom",
    "car",
    "flextable",
    "ggplot2",
    "haven",
    "lmtest",
    "mice",
    "multcomp",
    "reticulate",
    "rmarkdown",
    "survey",
    "survival",
    "testthat",
]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    need("reticulate")
    folder = tmp_path_factory.mktemp("library")
    succeed("R", "CMD", "INSTALL", f"--library={folder}", package_folder())
    return str(folder)


@pytest.fixture(params=["reticulate", "rpy2"])
def host(request):
    """The command that runs a script, and its environment."""
    if request.param == "rpy2":
        need(rpy2=True)
        return (PYTHON, "-m", "rcstat.r"), {}
    return ("Rscript",), {"R_LIBS": request.getfixturevalue("library")}


@pytest.fixture
def in_r(host, tmp_path):
    command, environment = host

    def execute(code):
        (tmp_path / "script.R").write_text(f"library(rcstat)\nsetwd(commandArgs(TRUE)[1])\n{code}")
        return succeed(*command, tmp_path / "script.R", tmp_path, **environment)

    return execute


def test_both_hosts_give_pythons_numbers_and_open_each_others_files(in_r, tmp_path):
    data = trial().rename(columns={"x1": "âge"})
    data.loc[3, "x2"] = np.nan
    data.to_csv(tmp_path / "data.csv", index=False, float_format="%.17g")
    ours = fit(data, "y ~ g + âge + poly(z, 2) + x2", groups="k", random_state=5)
    ours.save(tmp_path / "python.rcstat")
    in_r("""
        d <- read.csv("data.csv", encoding = "UTF-8")
        fit <- rc_fit(y ~ g + âge + poly(z, 2) + x2, "T", d[-4, ], groups = "k", random_state = 5)
        numbers <- c(
          coef(fit), vcov(fit), confint(fit), wald_test(fit, "âge = x2")$p.value, predict(fit),
          recommend(fit, budget = 0.3), arc(fit)$se, value(fit, budget = 0.3)$ci_lower,
          predict(rc_load("python.rcstat"), d[-4, ])
        )
        writeLines(sprintf("%.17g", numbers), "numbers.txt")
        rc_save(fit, "r.rcstat")
    """)
    expected = [
        ours.params,
        ours.cov_params(),
        ours.conf_int().T,
        ours.wald_test("âge = x2").pvalue,
        ours.predict(),
        ours.recommend(budget=0.3),
        ours.arc()["se"],
        ours.value(budget=0.3)["ci_lower"],
        ours.predict(),
    ]
    found = np.loadtxt(tmp_path / "numbers.txt")
    assert np.abs(found - np.concatenate([np.ravel(each) for each in expected])).max() < 1e-10
    theirs = rcstat.load(tmp_path / "r.rcstat")
    pd.testing.assert_series_equal(theirs.predict(data), ours.predict(data), atol=1e-10)


def test_no_worker_outlives_r(in_r, tmp_path):
    in_r("""
        fit <- function() rc_fit(len ~ dose, "supp", ToothGrowth, treated = "OJ", n_jobs = 2)
        stopifnot(identical(coef(fit()), coef(fit())))
    """)
    processes = psutil.process_iter(["cmdline", "cwd"])
    here = [each.info["cmdline"] for each in processes if each.info["cwd"] == str(tmp_path)]
    assert not [line for line in here if "LokyProcess" in " ".join(line or [])]


def test_ctrl_c_ends_a_loop_that_catches_errors(host, tmp_path):
    (tmp_path / "script.R").write_text("""
        library(rcstat)
        assignInNamespace("is_watched", function() TRUE, "rcstat")
        fit <- function(n) rc_fit(len ~ dose, "supp", ToothGrowth, treated = "OJ", n_repeats = n)
        invisible(suppressWarnings(fit(1)))
        for (round in 1:2) try(fit(5000))
        cat("ran on")
    """)
    command, environment = host
    with subprocess.Popen(
        [*command, tmp_path / "script.R"],
        env={**os.environ, "RETICULATE_PYTHON": PYTHON, **environment},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        output = b""
        while b"splits" not in output and process.poll() is None:  # The progress bar is up.
            output += process.stdout.read1()
        process.send_signal(signal.SIGINT)
        assert b"ran on" not in process.stdout.read()
        assert process.wait() == 130


def test_the_r_packages_tests_of_data_and_methods_pass_under_rpy2(tmp_path):
    """A host only carries bytes, so the rest are run once, under reticulate."""
    need(*SUGGESTED, rpy2=True)
    shutil.copytree(package_folder() / "tests" / "testthat", tmp_path / "testthat")
    (tmp_path / "run.R").write_text(
        "found <- testthat::test_dir(commandArgs(TRUE), package = 'rcstat', reporter = 'summary', "
        "load_package = 'installed', filter = 'data|methods|saving')\n"
        "stopifnot(!any(as.data.frame(found)$skipped), !'reticulate' %in% loadedNamespaces())"
    )
    succeed(PYTHON, "-m", "rcstat.r", tmp_path / "run.R", tmp_path / "testthat")


def test_r_cmd_check_is_clean_and_runs_those_tests_under_reticulate(tmp_path, monkeypatch):
    need(*SUGGESTED)
    monkeypatch.chdir(tmp_path)
    # Without a Python the vignette's code is not run. `make docs` runs it.
    no_python = {"RETICULATE_PYTHON": None, "WORKON_HOME": str(tmp_path)}
    succeed("R", "CMD", "build", package_folder(), **no_python)
    (archive,) = tmp_path.glob("*.tar.gz")
    # An empty list of repositories keeps the check off the network.
    (tmp_path / "profile").write_text("options(repos = character())\n")
    flags = ("--no-manual", "--run-donttest", "--no-build-vignettes", "--no-vignettes")
    settings = {"R_PROFILE_USER": str(tmp_path / "profile"), "_R_CHECK_FORCE_SUGGESTS_": "false"}
    output = succeed("R", "CMD", "check", *flags, archive, **settings)
    # Debian lacks some of the suggested packages, which test_reporting_tools.py tries.
    faults = re.findall(r"^\* (.*) \.\.\. (?:NOTE|WARNING|ERROR)", output, re.MULTILINE)
    assert set(faults) <= {"checking package dependencies"}, output
    assert re.search(r"Status: (OK|1 NOTE)\n", output), output
    log = (tmp_path / "rcstat.Rcheck/tests/testthat.Rout").read_text()
    assert "FAIL 0 | WARN 0 | SKIP 0" in log


def test_the_example_in_the_docs_runs(tmp_path, monkeypatch):
    need("knitr", rpy2=True)
    page = (package_folder().parent / "docs" / "r.md").read_text()
    (example,) = re.findall(r"```r\n(library.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "script.R").write_text(example)
    assert "Overall ratio" in succeed(PYTHON, "-m", "rcstat.r", "script.R")


def test_the_cross_check_agrees():
    need(rpy2=True)
    assert "agree to 1e-05" in succeed(PYTHON, "-m", "rcstat.r.crosscheck")


def test_an_r_data_frame_goes_in_and_an_r_fit_comes_out():
    need(rpy2=True)
    code = """
import numpy as np, pytest, rcstat, rcstat.r
from rpy2.robjects import r
fit = rcstat.r.rc_fit("len ~ dose", "supp", r("ToothGrowth"), treated="OJ", propensity=0.5)
print(fit.rclass[0], r["coef"](fit)[0], r["nobs"](fit)[0], len(r["predict"](fit)))
with pytest.raises(rcstat.InputError, match="treated="):
    rcstat.r.rc_fit("len ~ dose", "supp", r("ToothGrowth"))

cars = r("transform(mtcars, w = rep(c(1, 2), 16))")
plain = rcstat.r.rc_fit("mpg ~ wt", "am", cars, confounders=r("~ hp + qsec"), weights="w")
given = {"confounders": ["hp", "qsec"], "weights": np.tile([1, 2], 16), "treated": np.int64(1)}
listed = rcstat.r.rc_fit("mpg ~ wt", "am", cars, random_state=np.float32(0), **given)
assert list(listed.rx2("slopes")) == list(plain.rx2("slopes"))
with pytest.raises(rcstat.InputError, match="confounders must be"):
    rcstat.r.rc_fit("mpg ~ wt", "am", cars, confounders=["hp", 1])
"""
    assert succeed(PYTHON, "-c", code).split() == ["rcstat_fit", "-1.0", "60", "60"]


@pytest.mark.parametrize(("code", "status"), [("quit(status = 3)", 3), ("rc_fit(y ~ x)", 1)])
def test_a_scripts_failure_is_its_exit_status(tmp_path, code, status):
    need(rpy2=True)
    (tmp_path / "script.R").write_text(f"library(rcstat)\n1 + 1\n{code}\ncat('after')")
    done = run(PYTHON, "-m", "rcstat.r", tmp_path / "script.R")
    assert (done.returncode, done.stdout) == (status, "[1] 2\n")
    assert "Traceback" not in done.stderr
