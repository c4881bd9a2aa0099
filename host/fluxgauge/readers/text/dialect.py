"""How the lines of a text table divide into cells."""

import csv
import re
from collections import Counter

from .. import cells
from .header import WHITE_SPACE, Row

_DELIMITERS = (",", ";", "\t", "|", WHITE_SPACE)
# Among spaces, a name and its bracketed unit are one cell.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]{1,20}[)\]])?)')
_WRAPPED = re.compile(rb'(?m)^"((?:[^"\n]|"")*+)"[,;]*$')
_MOST_BREAKS_IN_CELL = 5


def split(line: str, delimiter: str) -> Row:
    if delimiter == WHITE_SPACE:
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell longer than any that a logger writes
        return [line]


def aligned(upper: str, lower: str) -> Row | None:
    """The words of `upper`, each in the place of the one below it. None if they do not line up."""
    spans = [word.span() for word in re.finditer(r"\S+", lower)]
    row = [""] * len(spans)
    for word in re.finditer(r"\S+", upper):
        below = [
            at for at, (start, end) in enumerate(spans) if start < word.end() and word.start() < end
        ]
        if len(below) != 1 or row[below[0]]:
            return None
        row[below[0]] = word[0]
    return row


def guess_delimiter(lines: list[str]) -> str:
    """The one that leaves the largest share of cells as numbers and dates."""
    filled = [line[:2000] for line in lines if line.strip()]
    chosen = filled[len(filled) // 2 :][:15] + filled[-15:]

    def score(delimiter: str) -> float:
        rows = [split(line, delimiter) for line in chosen]
        kinds = Counter(cells.kind(cell) for row in rows if len(row) > 1 for cell in row)
        values = kinds[cells.Kind.NUMBER] + kinds[cells.Kind.STAMP]
        with_units = sum(cells.has_unit(cell) for row in rows if len(row) > 1 for cell in row)
        share = (values + with_units) / (values + kinds[cells.Kind.TEXT] + 1)
        # White space also parts a date from its time, so it must win clearly.
        return share / 3 if delimiter == WHITE_SPACE else share

    return max(_DELIMITERS, key=score)


def is_wrapped(opening: bytes) -> bool:
    """Whether each line is one quoted cell, as when a spreadsheet expected another delimiter."""
    lines = opening.split(b"\n")[:-1][-10:]
    return 2 * sum(bool(_WRAPPED.fullmatch(line)) for line in lines) > len(lines)


def unwrap(block: bytes) -> bytes:
    return _WRAPPED.sub(lambda line: line[1].replace(b'""', b'"'), block)


def _closing_line(lines: list[str], at: int, delimiter: str) -> int:
    """The line that ends a quoted cell which line `at` leaves open; `at` if none does."""
    line = lines[at].replace('""', "")
    if line.count('"') % 2 and line.rpartition('"')[0][-1:] in delimiter:
        for end in range(at + 1, min(at + 1 + _MOST_BREAKS_IN_CELL, len(lines))):
            _, quote, rest = lines[end].replace('""', "").partition('"')
            if quote:
                return end if rest[:1] in delimiter else at
    return at


def rows(lines: list[str], first_line: int, delimiter: str) -> list[tuple[int, Row]]:
    """Numbered rows. A quoted cell may hold line breaks; a line cut inside quotes stands alone."""
    found = []
    at = 0
    while at < len(lines):
        end = _closing_line(lines, at, delimiter) + 1
        found.append((first_line + at, split(" ".join(lines[at:end]), delimiter)))
        at = end
    return found
