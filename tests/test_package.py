"""The package as a whole: its imports, its layers, and the examples that its documents show."""

import ast
import json
import re
import runpy
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import rcstat
from rcstat.design.roles import ROLES
from rcstat.exceptions import listed, require_flag
from rcstat.fitted.options import DEFAULTS
from rcstat.language import reworded, speaking_r

ROOT = Path(__file__).parents[1]
# Each may import from the lines above it, and from nothing else in the package.
LAYERS = [
    "version language",
    "exceptions",
    "numerics",
    "frames",
    "formula",
    "design",
    "nuisance",
    "estimation",
    "inference",
    "fitted",
    "policy",
    "evaluation",
    "reporting sql storage",
    "distributed",
    "results specification",
    "model",
    "baselines datasets",
    "comparison simulation uplift",
    "r",
    "__init__",
]
DEPTH = {name: depth for depth, line in enumerate(LAYERS) for name in line.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in sorted((ROOT / "rcstat").rglob("*.py"))
}


def test_slow_libraries_are_imported_only_when_they_are_used():
    code = (
        "import sys, rcstat; d = rcstat.simulation.scenario('O2+PS2').sample(1000); "
        "rcstat.RCModel.from_formula('y ~ x1 + x2', 'T', d).fit().predict(); print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "patsy" in loaded.split()
    assert not {"cvxpy", "sklearn", "matplotlib", "rpy2", "statsmodels"} & set(loaded.split())


def imports(module):
    """The package's modules that one imports anywhere, in functions and for types too."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text())):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                names.add(whole if {whole, f"{whole}.__init__"} & set(MODULES) else node.module)
    ours = {name for name in names if name.split(".")[0] == "rcstat"}
    return {name if name in MODULES else f"{name}.__init__" for name in ours}


def test_every_module_imports_only_from_the_layers_before_its_own():
    for module in MODULES:
        layer = module.split(".")[1]
        for other in {name.split(".")[1] for name in imports(module)} - {layer}:
            assert DEPTH[other] < DEPTH[layer], f"{module} imports {other}"


def test_no_modules_import_each_other():
    order = TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == set(MODULES)


def test_the_layout_in_the_docs_names_every_layer():
    layout = (ROOT / "docs" / "contributing.md").read_text()
    assert [name for name in DEPTH if not re.search(rf"`{name}(/|\.py)`", layout)] == ["__init__"]


def test_rs_defaults_and_roles_are_pythons():
    source = "".join((ROOT / "r_bridge" / "R" / name).read_text() for name in ("fit.R", "rows.R"))
    words = {"None": "NULL", "True": "TRUE"}
    for name, default in vars(DEFAULTS).items():
        assert f"{name} = {words.get(repr(default), json.dumps(default))}," in source
    assert f"role_names <- c({json.dumps(['treatment', *ROLES])[1:-1]})" in source


def test_the_reference_names_everything_that_is_public():
    reference = (ROOT / "docs" / "api.md").read_text()
    names = [*rcstat.__all__, *rcstat.baselines.__all__, *rcstat.simulation.__all__]
    methods = [*dir(rcstat.RCResults), *vars(rcstat.RCArmsResults), *vars(rcstat.RCPooledResults)]
    methods += vars(rcstat.RCRegularizedResults)
    names += [name for name in methods if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`[^`]*\b{name}\b", reference)] == []


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / path).read_text(), re.DOTALL)


def test_the_readmes_example_prints_what_the_readme_shows(capsys):
    exec(blocks("README.md", "python")[0], {})
    assert blocks("README.md", "text")[0] in capsys.readouterr().out


def test_the_demo_runs(capsys, monkeypatch, tmp_path):
    """`make docs` runs the other vignettes, and the examples in the docs."""
    monkeypatch.chdir(tmp_path)
    runpy.run_path(ROOT / "vignettes" / "demo.py")
    assert "where it began in youth" in capsys.readouterr().out
    assert "Time lost to blindness" in (tmp_path / "build" / "retinopathy.html").read_text()


def test_messages_give_code_in_the_language_of_the_call():
    def message():
        with pytest.raises(rcstat.InputError) as caught:
            require_flag("monotone", [True, 2.0])
        return f"{caught.value} {reworded('Use rcstat.pool, or rc_pool.')}"

    in_python = (
        "monotone=[True, 2.0] is not an option. Use True or False. Use rcstat.pool, or rcstat"
    )
    with speaking_r():
        assert message().startswith("monotone = c(TRUE, 2) is not an option. Use TRUE or FALSE.")
        assert message().endswith("Use rc_pool, or rc_pool.")
        assert listed(["fit_regularized", "Nuisance"]) == "'fit_regularized' and 'Nuisance'"
    assert message().startswith(in_python)
