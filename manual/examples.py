"""Run a page's Python, and put what each block prints and draws under it."""

import contextlib
import io
import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import matplotlib.pyplot as plt

_BLOCK = re.compile(r"```python\n(.*?)```\n", re.DOTALL)
_CELL = re.compile(r"^# %%(.*)\n", re.MULTILINE)


@dataclass
class Page:
    """Markdown, and the pictures that it shows, by file name."""

    text: str
    pictures: dict[str, bytes] = field(default_factory=dict)


def as_output(text: str) -> str:
    """Return the Markdown for some printed text."""
    return f"\n```{{.text .output}}\n{text.rstrip()}\n```\n" if text.strip() else ""


def from_cells(script: str) -> str:
    """Turn a script whose cells start with ``# %%`` into Markdown."""
    _, *pieces = _CELL.split(script)
    cells = []
    for kind, body in zip(pieces[::2], pieces[1::2], strict=True):
        if "markdown" in kind:
            cells.append(re.sub(r"^# ?", "", body.strip(), flags=re.MULTILINE) + "\n")
        else:
            cells.append(f"```python\n{body.strip()}\n```\n")
    return "\n".join(cells)


@contextlib.contextmanager
def _in_empty_folder() -> Iterator[None]:
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def _printed_by(code: str, name: str, scope: dict[str, Any]) -> str:
    printed = io.StringIO()

    def show(message: Warning | str, category: type[Warning], *_: Any) -> None:
        print(f"{category.__name__}: {message}", file=printed)

    with warnings.catch_warnings(), contextlib.redirect_stdout(printed):
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show
        exec(compile(code, name, "exec"), scope)
    return printed.getvalue()


def with_output(text: str, name: str) -> Page:
    """Run the blocks in turn, in one scope. An error in any of them is raised."""
    scope: dict[str, Any] = {}
    pictures: dict[str, bytes] = {}

    def run(block: re.Match[str]) -> str:
        shown = block[0] + as_output(_printed_by(block[1], name, scope))
        for number in plt.get_fignums():
            picture = io.BytesIO()
            plt.figure(number).savefig(picture, format="png", dpi=100)
            file = f"images/{name}-{len(pictures) + 1}.png"
            pictures[file] = picture.getvalue()
            shown += f"\n![The plot that this code draws]({file})\n"
        plt.close("all")
        return shown

    plt.switch_backend("agg")
    plt.close("all")
    with _in_empty_folder():
        return Page(_BLOCK.sub(run, text), pictures)
