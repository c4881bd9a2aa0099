"""What the text of one cell means."""

import functools
import math
import re
import unicodedata
from collections import Counter
from enum import Enum

import numpy as np
from numpy.typing import NDArray

from . import units

MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "+nan", "na", "n/a", "n.a.", "null", "none", "nat", "missing", "?", "."}
    | {"-", "--", "---", "----", "\u2013", "\u2014", "#n/a", "#nv", "#value!", "#div/0!", "#ref!"}
    | {"#num!", "#name?", "#null!"}
    | {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "\u221e")}
)
# What Campbell loggers, SURFRAD and MIDC write for "no value".
MISSING_NUMBERS = (-6999.0, -7999.0, -9999.0, -9999.9, -9999.99, -99999.0, -999999.0)
# These are marks too, unless the column has other values of that size: 7999 W/m² can be true.
_DOUBTFUL_NUMBERS = (-999.0, -999.9, -999.99, 6999.0, 7999.0, 9999.0, 9999.9, 99999.0)
_OVERLOAD = 9e37  # SCPI instruments give 9.9e37 for an open or overloaded input

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII)
_NEGATIVE = re.compile(r"\(([\d.,]+)\)|([\d.,]+)-")  # a spreadsheet's other styles
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_WEEKDAY = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_DAY = r"\d{1,2}(st|nd|rd|th)?"
_DATE = (
    rf"{_WEEKDAY}((\d{{4}}|{_DAY})[-/. 年]+(\d{{1,2}}|[a-z]{{3,9}})[-/., 月]+\d{{1,4}}[.日]?"
    rf"|[a-z]{{3,9}}[-/ .]+{_DAY}[-/, ]+\d{{2,4}}|\d\d[a-z]{{3}}\d{{4}})"
)
_CLOCK = r"\d{1,2}:\d\d(:[\d.,:]+)?( ?[ap](\.?m\.?)?)?(z|[+-]\d\d:?\d\d)?"
_STAMP = re.compile(
    rf"{_DATE}([-t ,_:]+\d{{1,2}}[-:.h]?\d\d.*)?|\d{{8}}[-t _:]\d\d:?\d\d.*|\d{{10}}:\d\d|"
    rf"{_CLOCK}([ ,]+{_DATE})?"
    rf"|{_WEEKDAY}[a-z]{{3}} +\d\d? {_CLOCK} \d{{4}}"
)
_LOOK_ALIKES = str.maketrans("\u2212\u2013\u2019", "--'", "\u200b\u200e\u200f\u2060\ufeff")
_LONGEST_VALUE = 400  # the largest float, written out in full


class Kind(Enum):
    EMPTY = "empty"
    MISSING = "missing"
    NUMBER = "number"
    STAMP = "date or time"
    TEXT = "text"


def tidy(cell: str) -> str:
    """Without padding, and with look-alike characters such as full-width digits made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_LOOK_ALIKES)
    return cell.strip()


@functools.lru_cache(maxsize=8192)
def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's value; NaN if it is marked as missing, None if it is not a number."""
    text = tidy(cell).lower()
    if text in MISSING_WORDS:
        return math.nan
    text = text.removeprefix("'")  # how a spreadsheet keeps a number as text
    if len(text) > _LONGEST_VALUE:
        return None
    text = re.sub(r"^([+-]) +", r"\1", text)  # some loggers pad between the sign and the digits
    if negative := _NEGATIVE.fullmatch(text):
        text = "-" + (negative[1] or negative[2])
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
    return Kind.STAMP if len(text) < 60 and _STAMP.fullmatch(text) else Kind.TEXT


def has_unit(cell: str) -> bool:
    """Whether it is a number with a known unit, as "612 W/m²" is."""
    match = re.fullmatch(r"[-+]?\d[\d.,]*+ ?(\D.*)", tidy(cell[:60]))
    return bool(match and units.parse(match[1]))


def mostly_numbers(column: list[str]) -> bool:
    """Words such as "OVER" may outnumber the values for a while, so a fifth is enough."""
    kinds = Counter(map(kind, column))
    return 4 * kinds[Kind.NUMBER] >= kinds[Kind.TEXT] and kinds[Kind.NUMBER] >= kinds[Kind.STAMP]


def is_ambiguous(cell: str) -> bool:
    """Whether the value depends on the decimal mark, as that of "1,234" does."""
    point, comma = number(cell), number(cell, ",")
    return point is not None and comma is not None and abs(point - comma) > 0


def _own_mark(column: list[str]) -> str | None:
    lead = sum((number(cell) is not None) - (number(cell, ",") is not None) for cell in column)
    return None if not lead else "." if lead > 0 else ","


def decimal_marks(columns: list[list[str]], usual: str = ".") -> list[str]:
    """The mark that each column's cells need. One whose cells fit both follows the others."""
    own = [_own_mark(column) for column in columns]
    if any(own):
        usual = max(".,", key=own.count)
    elif any("." in cell for column in columns for cell in column):
        usual = "."
    return [mark or usual for mark in own]


def blank_marks(values: NDArray[np.float64]) -> None:
    """Puts NaN in place of infinities and of the numbers that mean "no value"."""
    low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
    if max(-low, high) > _OVERLOAD:
        values[np.abs(values) > _OVERLOAD] = np.nan
    for mark in (*MISSING_NUMBERS, *_DOUBTFUL_NUMBERS):
        if not low - 1 < mark < high + 1:
            continue
        marked = (values == mark) | (values == float(np.float32(mark)))
        if mark in _DOUBTFUL_NUMBERS and marked.any():
            smaller, larger = sorted((mark / 2, mark * 2))
            similar = values[(values > smaller) & (values < larger) & ~marked]
            if not np.isin(similar, _DOUBTFUL_NUMBERS).all():
                continue
        values[marked] = np.nan
