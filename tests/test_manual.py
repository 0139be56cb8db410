"""The steps by which `make docs` turns a page into the manual's."""

import pytest

from manual.examples import from_cells, with_output

PAGE = """```python
import warnings
import matplotlib.pyplot as plt
x = 6
warnings.warn("mind")
```
```python
print(7 * x)
plt.plot([x, 1])
```
"""


def test_blocks_share_a_scope_and_show_their_text_warnings_and_plots():
    page = with_output(PAGE, "own")
    first, second = page.text.split("print(7 * x)")
    assert "UserWarning: mind" in first
    assert "\n42\n" in second
    ((name, picture),) = page.pictures.items()
    assert f"]({name})" in second
    assert picture.startswith(b"\x89PNG")


def test_an_example_that_fails_stops_the_build():
    with pytest.raises(ZeroDivisionError):
        with_output("```python\n1 / 0\n```\n", "own")


def test_a_scripts_cells_become_prose_and_code():
    script = "# %% [markdown]\n# # Title\n#\n# Text\n\n# %%\nx = 1\n"
    assert from_cells(script) == "# Title\n\nText\n\n```python\nx = 1\n```\n"
