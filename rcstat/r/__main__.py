"""Run an R script that uses the rcstat package, with R inside this Python."""

import argparse
import sys
from pathlib import Path

from rcstat.exceptions import RCStatError
from rcstat.r.embedding import run_script


def main() -> int:
    """Return the exit status."""
    parser = argparse.ArgumentParser(prog="python -m rcstat.r", description=__doc__)
    parser.add_argument("script", type=Path)
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="for commandArgs(TRUE)")
    given = parser.parse_args()
    if not given.script.is_file():
        parser.error(f"there is no file {str(given.script)!r}")
    try:
        return run_script(given.script, given.arguments)
    except RCStatError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1


if __name__ == "__main__":
    sys.exit(main())
