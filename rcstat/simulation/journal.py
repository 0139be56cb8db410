"""Tasks whose results are written down as they finish, so that a long run can resume."""

import json
import os
from collections.abc import Callable, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from rcstat.exceptions import InputError
from rcstat.numerics.parallel import Workers

Rows = list[dict[str, Any]]


def run_resumably(
    function: Callable[..., Rows],
    keys: Sequence[tuple[Any, ...]],
    settings: dict[str, Any],
    path: str | os.PathLike[str] | None,
    workers: Workers,
    label: str,
) -> Rows:
    """Return the rows of ``function(*key)`` for all keys, running only those not yet in ``path``.

    The file has the ``settings`` on its first line, and then one line of JSON for each key.
    """
    done = {} if path is None else _recover(Path(path), json.dumps(settings, sort_keys=True))
    names = [json.dumps(key) for key in keys]
    pending = {name: key for name, key in zip(names, keys, strict=True) if name not in done}
    results = workers.stream(function, list(pending.values()), label)
    with closing(results), open(path or os.devnull, "a", encoding="utf-8") as file:
        for (name, key), rows in zip(pending.items(), results, strict=True):
            done[name] = rows
            print(json.dumps([key, rows]), file=file, flush=True)
    return [row for name in names for row in done[name]]


def _recover(path: Path, header: str) -> dict[str, Rows]:
    content = path.read_bytes() if path.exists() else b""
    first = f"{header}\n".encode()
    if first.startswith(content):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(first)
        return {}
    if not content.startswith(first):
        raise InputError(
            f"{str(path)!r} does not hold a study with these settings, and was left as it is. Pass "
            "another path, or the settings that it was started with."
        )
    # An interruption can leave half a line.
    whole = content[: content.rindex(b"\n") + 1]
    os.truncate(path, len(whole))
    return {json.dumps(key): rows for key, rows in map(json.loads, whole.splitlines()[1:])}
