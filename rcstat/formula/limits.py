"""Sizes past which input is refused, before the memory is taken."""

from rcstat.exceptions import InputError

MAX_LEVELS = 500
MAX_COLUMNS = 5000
MAX_TERM_COLUMNS = 1000
MAX_CELLS = 2 * 10**9


def require_width(n_columns: int, what: str, n_rows: int = 0, most: int = MAX_COLUMNS) -> None:
    """Refuse a design with too many columns or cells."""
    if n_columns > most:
        raise InputError(
            f"{what} would make {n_columns:,} or more columns, and the limit is {most:,}. "
            "Use fewer terms or interactions, or merge levels."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{what} would make {n_rows:,} rows of {n_columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Use fewer terms, or fewer rows at a time."
        )
