"""The reporting packages that need a newer R than Debian's. RCSTAT_CURRENT_R names its folder."""

import os
from pathlib import Path

import pytest

from rcstat.r.embedding import package_folder
from tests.r_helpers import succeed


def test_modelsummary_marginaleffects_and_a_current_ggplot2_give_our_numbers(tmp_path):
    if not (folder := os.environ.get("RCSTAT_CURRENT_R")):
        pytest.skip("R test not run: RCSTAT_CURRENT_R is not set")
    settings = {"PATH": f"{folder}/bin{os.pathsep}{os.environ['PATH']}", "R_LIBS": str(tmp_path)}
    succeed("R", "CMD", "INSTALL", f"--library={tmp_path}", package_folder(), **settings)
    helper = package_folder() / "tests" / "testthat" / "helper.R"
    script = Path(__file__).with_name("reporting_tools.R")
    assert succeed("Rscript", script, helper, **settings).endswith("All agree.")
