"""The package as a whole: its imports, its layers, and the examples that its documents show."""

import ast
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import rcstat

ROOT = Path(__file__).parents[1]
LAYERS = ["numerics", "design", "nuisance", "estimation", "inference", "policy", "reporting"]


def test_slow_libraries_are_imported_only_when_they_are_used():
    code = (
        "import sys, rcstat; d = rcstat.simulation.scenario('O2+PS2').sample(1000); "
        "rcstat.RCModel.from_formula('y ~ x1 + x2', 'T', d).fit().predict(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "patsy" in loaded.split()
    assert not {"cvxpy", "sklearn", "matplotlib", "rpy2", "statsmodels"} & set(loaded.split())


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_those_before_it(layer):
    allowed = {"exceptions", *LAYERS[: LAYERS.index(layer) + 1]}
    for path in (ROOT / "rcstat" / layer).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("rcstat"):
                assert node.module.split(".")[1] in allowed, path


def test_the_reference_names_everything_that_is_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = [*rcstat.__all__, *rcstat.baselines.__all__, *rcstat.simulation.__all__]
    names += [name for name in dir(rcstat.RCResults) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[^`]*\b{name}\b", reference)] == []


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / path).read_text(), re.DOTALL)


def test_the_readmes_example_prints_what_the_readme_shows(capsys):
    exec(blocks("README.md", "python")[0], {})
    assert blocks("README.md", "text")[0] in capsys.readouterr().out


@pytest.mark.parametrize("page", ["decisions", "inputs", "summary"])
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks(f"docs/{page}.md", "python")), scope := {})
    assert scope["results"].converged


@pytest.mark.parametrize(
    ("name", "shown"), [("demo", "ARC"), ("rand_trial", "Overall ratio"), ("budget", "simulated")]
)
def test_the_vignettes_run(name, shown, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "vignettes" / f"{name}.py")
    assert shown in capsys.readouterr().out
