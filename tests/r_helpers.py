"""Running R in a process of its own."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pytest

PYTHON = sys.executable


def run(*command, **environment):
    environment = {**os.environ, "RETICULATE_PYTHON": PYTHON, "LC_ALL": "C.UTF-8", **environment}
    environment = {name: value for name, value in environment.items() if value is not None}
    return subprocess.run(command, capture_output=True, text=True, env=environment)


def succeed(*command, **environment):
    done = run(*command, **environment)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def need(*packages, rpy2=False):
    """Skip, or where RCSTAT_REQUIRE_R is set fail, if something is not installed."""
    absent = ["R"]
    if shutil.which("Rscript"):
        installed = run("Rscript", "-e", "cat(.packages(TRUE))").stdout.split()
        absent = [name for name in packages if name not in installed]
    if rpy2 and not find_spec("rpy2"):
        absent.append("rpy2")
    if absent:
        stop = pytest.fail if os.environ.get("RCSTAT_REQUIRE_R") else pytest.skip
        stop(f"R test not run: {', '.join(absent)} is not installed")
