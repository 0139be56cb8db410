"""The recorded releases, and what counts as breaking one."""

import json
import sys
from pathlib import Path

import numpy as np

from tests.r_helpers import succeed

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/python.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
# None means True for every outcome that a release took. A test holds it to that.
EQUAL_DEFAULTS = {("higher_is_better", "True", "None")}


def probe_r(*arguments):
    return json.loads(succeed(sys.executable, "-m", "rcstat.r", HERE / "probe.R", *arguments))


def recorded(folder, language):
    return json.loads((folder / f"{language}.json").read_text())


def by_position(parameters):
    """The names that positional arguments fill. In R, those after the dots take none."""
    names = []
    for name, kind, _ in parameters:
        if kind not in POSITIONAL:
            break
        names.append(name)
    return names


def same_default(name, old, new):
    """R lists an argument's choices as its default, which is the first. More may follow."""
    if (name, old, new) in EQUAL_DEFAULTS:
        return True
    choices = old.startswith('c("') and new is not None
    return new == old or (choices and new.startswith(old.removesuffix(")") + ", "))


def signature_breaks(old, new):
    """Every call that the old parameters took must mean the same to the new ones."""
    if old is None or new is None:
        return [] if old == new else ["it changed between a function and a value"]
    breaks = []
    if by_position(new)[: len(by_position(old))] != by_position(old):
        breaks.append("the positional order changed")
    before, after = ({name: default for name, _, default in each} for each in (old, new))
    for name, default in before.items():
        if name not in after:
            breaks.append(f"{name} is gone")
        elif default is not None and not same_default(name, default, after[name]):
            breaks.append(f"the default of {name} changed")
    for name, kind, default in new:
        if name not in before and default is None and not kind.startswith("VAR"):
            breaks.append(f"{name} is new and required")
    return breaks


def shape_breaks(old, new):
    """New columns and rows may only follow the old ones."""
    return [f"its {part} changed" for part in old if new[part][: len(old[part])] != old[part]]


def answer_breaks(old, new):
    """What a file holds is exact. What is estimated afresh may move by half of its error."""
    breaks = [name for name, labels in old["labels"].items() if new["labels"][name] != labels]
    for name, numbers in old["numbers"].items():
        found = new["numbers"][name]
        if len(found) != len(numbers) or not np.allclose(found, numbers, rtol=1e-9, atol=1e-10):
            breaks.append(name)
    for name, (estimates, errors) in old["estimates"].items():
        found, _ = new["estimates"][name]
        gaps = np.abs(np.subtract(found, estimates))
        if not (gaps <= np.array(errors) / 2 + 1e-10).all():
            breaks.append(name)
    return breaks


RULES = {"signatures": signature_breaks, "shapes": shape_breaks, "answers": answer_breaks}


def breaks(part, old, new):
    """Return what is broken in each entry of one part of a record."""
    found = {
        name: RULES[part](entry, new[part][name]) if name in new[part] else ["it is gone"]
        for name, entry in old[part].items()
    }
    return {name: each for name, each in found.items() if each}
