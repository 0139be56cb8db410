"""MkDocs calls this to gather the pages. Their links are written to work in the repository."""

import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from manual.examples import Page, from_cells, with_output  # noqa: E402
from manual.r_pages import r_pages  # noqa: E402
from manual.reference import python_reference  # noqa: E402

_LINK = re.compile(r"(?<=\]\()(?![a-z]+:)([^)#\s]+)")
_SCRIPTS = sorted(path for path in ROOT.glob("vignettes/*.py") if "# %%" in path.read_text())
_LICENCES = {
    ROOT / "LICENSE": "licence.txt",
    ROOT / "rcstat" / "datasets" / "survival.LICENSE": "licence-survival.txt",
}
# Where each file from outside docs/ stands in the site.
_PLACES = {
    ROOT / "README.md": "index.md",
    ROOT / "r_bridge" / "vignettes" / "rcstat.Rmd": "example-r.md",
    **{path: f"example-{path.stem}.md" for path in _SCRIPTS},
    **_LICENCES,
}


def relinked(text: str, source: Path) -> str:
    """Point a file's links at the site. One with no place there is left for MkDocs to refuse."""

    def place(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        if target.is_relative_to(ROOT / "docs"):
            return target.relative_to(ROOT / "docs").as_posix()
        return _PLACES.get(target, link[0])

    return _LINK.sub(place, text)


def _pages() -> dict[str, Page]:
    # The README shows its own output, which a test keeps true.
    readme = ROOT / "README.md"
    pages = {"index.md": Page(relinked(readme.read_text(), readme))}
    for path in sorted(ROOT.glob("docs/*.md")):
        pages[path.name] = with_output(relinked(path.read_text(), path), path.stem)
    for path in _SCRIPTS:
        pages[_PLACES[path]] = with_output(from_cells(path.read_text()), f"example-{path.stem}")
    pages["reference.md"] = Page(python_reference())
    return pages | r_pages(ROOT / "r_bridge")


def on_files(files: Files, config: Any) -> Files:
    """Replace the pages of docs/ by those with output, and add the rest."""
    contents: dict[str, str | bytes] = {name: path.read_text() for path, name in _LICENCES.items()}
    for name, page in _pages().items():
        contents |= {name: page.text, **page.pictures}
    for name, content in contents.items():
        if plain := files.get_file_from_path(name):
            files.remove(plain)
        files.append(File.generated(config, name, content=content))
    return files
