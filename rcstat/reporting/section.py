"""A named table of text, which any format can render."""

from typing import Any, NamedTuple

Rows = list[list[str]]


class Section(NamedTuple):
    """With ``header``, the first of the ``rows`` heads columns that are aligned right."""

    name: str
    rows: Rows
    header: bool = True

    @classmethod
    def labelled(cls, name: str, values: dict[str, Any]) -> "Section":
        """Lay out values beside their labels, leaving out those that are empty."""
        return cls(name, [[f"{k}:", str(value)] for k, value in values.items() if value], False)


def padded(rows: Rows) -> Rows:
    """Fill each row out to the width of the first."""
    return [row + [""] * (len(rows[0]) - len(row)) for row in rows]
