"""The pages that R writes: its vignette with the output, and its help pages."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from manual.examples import Page

_NEEDED = ("knitr", "mice", "reticulate")


def _has_r() -> bool:
    if shutil.which("Rscript") is None:
        return False
    found = subprocess.check_output(["Rscript", "-e", "cat(.packages(TRUE))"], text=True)
    return set(_NEEDED) <= set(found.split())


def _titled(vignette: str) -> str:
    return re.sub(r'\A---\ntitle: "(.*?)"\n.*?\n---\n', r"# \1\n", vignette, flags=re.DOTALL)


def _without_r(package: Path) -> dict[str, Page]:
    needs = f"R, with {', '.join(_NEEDED)}"
    if os.environ.get("RCSTAT_REQUIRE_R"):
        raise RuntimeError(f"The manual needs {needs}.")
    note = f"\n**This copy of the manual was built without {needs}, so this page is not whole.**\n"
    print(f"The R pages have no output: they need {needs}.", file=sys.stderr)
    code = re.sub(r"```\{r.*\}", "```r", (package / "vignettes" / "rcstat.Rmd").read_text())
    title, rest = _titled(code).split("\n", 1)
    return {
        "example-r.md": Page(f"{title}\n{note}{rest}"),
        "reference-r.md": Page(f"# R reference\n{note}"),
    }


def r_pages(package: Path) -> dict[str, Page]:
    """Return the two pages, by file name."""
    if not _has_r():
        return _without_r(package)
    with TemporaryDirectory() as name:
        folder = Path(name)
        install = ["R", "CMD", "INSTALL", "--no-byte-compile", f"--library={folder}", str(package)]
        subprocess.run(install, check=True, capture_output=True)
        libraries = os.pathsep.join([name, os.environ.get("R_LIBS", "")])
        settings = os.environ | {"R_LIBS": libraries, "RETICULATE_PYTHON": sys.executable}
        script = Path(__file__).with_suffix(".R")
        subprocess.run(["Rscript", str(script), str(package), name], check=True, env=settings)
        pictures = {f"images/{path.name}": path.read_bytes() for path in folder.glob("images/*")}
        vignette = _titled((folder / "example-r.md").read_text())
        return {
            "example-r.md": Page(
                re.sub(r"(\n\n```)(\n#>)", r"\1{.text .output}\2", vignette), pictures
            ),
            "reference-r.md": Page((folder / "reference-r.md").read_text()),
        }
