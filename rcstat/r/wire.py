"""Plain data as bytes, which both hosts carry unchanged. ``r_bridge/R/wire.R`` is the other end.

A value is a kind and a length, as two little-endian 32-bit integers, and then its content. Numbers
and logicals are doubles, and NaN marks those that are missing. Text is each item's length in bytes,
or -1 if it is missing, and then the UTF-8. A length of -1 stands for a scalar.
"""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

NULL, NUMBER, LOGICAL, TEXT, RAW, LIST, NAMED, MATRIX, TABLE = range(9)
_SCALAR = -1


def decode(content: bytes) -> Any:
    """Read a value. R's whole numbers become ints where they stand alone."""
    return _read(io.BytesIO(content))


def _read(stream: io.BytesIO) -> Any:
    kind, length = struct.unpack("<ii", stream.read(8))
    if kind in (NULL, RAW):
        return stream.read(length) if kind == RAW else None
    if kind in (LIST, NAMED):
        names = _read(stream) if kind == NAMED else None
        items = [_read(stream) for _ in range(length)]
        return items if names is None else dict(zip(names, items, strict=True))
    if kind == MATRIX:
        return _read(stream).reshape(length, -1 if length else 0, order="F")
    if kind == TEXT:
        sizes = np.frombuffer(stream.read(4 * abs(length)), "<i4")
        texts = [None if size < 0 else stream.read(size).decode(errors="replace") for size in sizes]
        return texts[0] if length == _SCALAR else texts
    numbers = np.frombuffer(stream.read(8 * abs(length)), "<f8")
    if length != _SCALAR:
        return numbers if kind == NUMBER else pd.array(numbers, dtype="Float64").astype("boolean")
    number = float(numbers[0])
    if number.is_integer():
        return bool(number) if kind == LOGICAL else int(number)
    return number


def encode(value: Any) -> bytes:
    """Write a value."""
    if value is None:
        return _head(NULL, 0)
    if isinstance(value, bytes):
        return _head(RAW, len(value)) + value
    if isinstance(value, Mapping | pd.DataFrame):
        names = list(value.keys())
        head = _head(TABLE if isinstance(value, pd.DataFrame) else NAMED, len(names))
        return b"".join([head, _texts(names), *(encode(value[name]) for name in names)])
    if isinstance(value, np.ndarray) and value.ndim == 2:
        return _head(MATRIX, len(value)) + encode(value.ravel(order="F"))
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        return b"".join([_head(LIST, len(value)), *map(encode, value)])
    column = pd.Series(value if np.ndim(value) else [np.asarray(value).item()])
    if not pd.api.types.is_numeric_dtype(column):
        return _texts([None if pd.isna(item) else item for item in column])
    kind = LOGICAL if pd.api.types.is_bool_dtype(column) else NUMBER
    return _head(kind, len(column)) + column.to_numpy("<f8", na_value=np.nan).tobytes()


def _head(kind: int, length: int) -> bytes:
    return struct.pack("<ii", kind, length)


def _texts(items: list[Any]) -> bytes:
    encoded = [None if item is None else str(item).encode(errors="replace") for item in items]
    sizes = np.array([-1 if each is None else len(each) for each in encoded], "<i4")
    return b"".join([_head(TEXT, len(items)), sizes.tobytes(), *filter(None, encoded)])
