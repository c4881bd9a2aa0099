"""What the text of one cell means."""

import functools
import math
import re
import unicodedata
from enum import Enum

import numpy as np
from numpy.typing import NDArray

MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "na", "n/a", "null", "none", "-", "--", "---", "#n/a", "#value!"}
    | {"#div/0!", "#ref!", "#num!", "#name?", "#null!"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
)
# What Campbell loggers, SURFRAD and MIDC write for "no value".
MISSING_NUMBERS = (-6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0)

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_DATE = r"\d{1,4}[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+\d{1,4}|[a-z]{3,9}[ .]+\d{1,2},? \d{4}"
_STAMP = re.compile(rf"({_DATE})([t ,_]+\d{{1,2}}:\d\d.*)?|\d{{1,2}}:\d\d(:[\d.,]+)?( ?[ap]m)?")


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "date or time"
    TEXT = "text"


def tidy(cell: str) -> str:
    """Without padding, and with look-alike characters such as full-width digits made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return cell.strip()


@functools.lru_cache(maxsize=8192)
def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value; NaN if it is marked as missing, None if it is not a number."""
    text = tidy(cell).lower()
    if text in MISSING_WORDS:
        return math.nan
    if _GROUPED[decimal].fullmatch(text):
        text = "".join(letter for letter in text if letter.isdigit() or letter in "+-" + decimal)
    elif decimal == "," and "." in text:
        return None
    text = text.replace(decimal, ".")
    return float(text) if _PLAIN.fullmatch(text) else None


@functools.lru_cache(maxsize=8192)
def kind(cell: str) -> Kind:
    text = tidy(cell).lower()
    if text in MISSING_WORDS:
        return Kind.MISSING if text else Kind.EMPTY
    if number(text) is not None or number(text, ",") is not None:
        return Kind.NUMBER
    return Kind.STAMP if _STAMP.fullmatch(text) else Kind.TEXT


def decimal_mark(cells: list[str]) -> str:
    """The mark that more of these cells need. "1,234" fits both, and is a comma only by itself."""
    only_point = only_comma = either = 0
    for cell in cells:
        with_point, with_comma = number(cell), number(cell, ",")
        only_point += with_comma is None and with_point is not None
        only_comma += with_point is None and with_comma is not None
        either += "," in cell and None not in (with_point, with_comma)
    return "," if only_comma > only_point or (either and not only_point) else "."


def without_marks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """`values` with NaN for infinities and for the numbers that mean "no value"."""
    suspect = np.flatnonzero((values <= max(MISSING_NUMBERS)) | (values == np.inf))
    marked = suspect[np.isinf(values[suspect]) | np.isin(values[suspect], MISSING_NUMBERS)]
    if len(marked):
        values = values.copy()
        values[marked] = np.nan
    return values
