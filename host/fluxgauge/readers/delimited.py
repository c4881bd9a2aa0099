"""Text tables: TOA5, TOACI1, CSV, TSV and SURFRAD.

Arrow parses each block of lines. A block that it refuses is read again line by line, so that one
damaged line costs only itself.
"""

import csv
import itertools
import re
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv

from ..errors import InputError
from . import cells, header, text
from .body import Body
from .header import Header, Row
from .table import Table

_SAMPLE_LINES = 300
_WHITE_SPACE = " "
_DELIMITERS = (",", ";", "\t", "|", _WHITE_SPACE)
_SEPARATOR_LINE = re.compile(r'"?sep=.*', re.I)
_SPLIT_BELOW_BYTES = 32 << 10


def _split(line: str, delimiter: str) -> Row:
    if delimiter == _WHITE_SPACE:
        return line.split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:  # a cell longer than any that a logger writes
        return [line]


def _delimiter(lines: list[str]) -> str:
    """The one that leaves the largest share of cells as numbers and dates."""

    def score(delimiter: str) -> float:
        rows = [_split(line[:2000], delimiter) for line in lines if line.strip()][-30:]
        kinds = Counter(cells.kind(cell) for row in rows if len(row) > 1 for cell in row)
        values = kinds[cells.Kind.NUMBER] + kinds[cells.Kind.STAMP]
        share = values / (values + kinds[cells.Kind.TEXT] + 1)
        # White space also parts a date from its time, so it must win clearly.
        return share / 3 if delimiter == _WHITE_SPACE else share

    return max(_DELIMITERS, key=score)


def _rows(lines: list[str], first_line: int, delimiter: str) -> list[tuple[int, Row]]:
    """Numbered rows. A quoted cell may hold one line break; a line cut inside quotes is alone."""
    rows = []
    at = 0
    while at < len(lines):
        line, number = lines[at], first_line + at
        at += 1
        if line.count('"') % 2 and at < len(lines) and lines[at].count('"') % 2:
            line += " " + lines[at]
            at += 1
        rows.append((number, _split(line, delimiter)))
    return rows


class _Parser:
    def __init__(self, body: Body, found: Header, delimiter: str, width: int) -> None:
        self._body = body
        self._delimiter = delimiter
        self._shortest = min(width, len(found.names))
        names = [str(at) for at in range(width)]
        types = [pa.float64() if number else pa.string() for number in found.is_number]
        self._clean_is_possible = delimiter != _WHITE_SPACE and width >= len(types)
        self._options = {
            "read_options": arrow_csv.ReadOptions(column_names=names),
            "parse_options": arrow_csv.ParseOptions(delimiter=delimiter),
            "convert_options": arrow_csv.ConvertOptions(
                # Cells beyond the header's must be empty, which the null type demands.
                column_types=dict(itertools.zip_longest(names, types[:width], fillvalue=pa.null())),
                decimal_point=found.decimal,
            ),
        }
        self._empty_row = b"\n" + delimiter.encode() * (width - 1) + b"\n"

    def add(self, block: bytes, first_line: int) -> None:
        if not block:
            return
        parsed = self._parse_clean(block)
        middle = block.find(b"\n", len(block) // 2) + 1
        if parsed is not None:
            self._body.add_parsed(parsed, first_line)
        elif len(block) > _SPLIT_BELOW_BYTES and middle < len(block) and self._clean_is_possible:
            self.add(block[:middle], first_line)
            self.add(block[middle:], first_line + block.count(b"\n", 0, middle))
        else:
            lines = block.decode().split("\n")[:-1]
            self._body.add_rows(_rows(lines, first_line, self._delimiter), self._shortest)

    def _parse_clean(self, block: bytes) -> pa.Table | None:
        if not self._clean_is_possible or self._empty_row in b"\n" + block:
            return None
        try:
            parsed = arrow_csv.read_csv(pa.BufferReader(block), **self._options)
        except pa.ArrowInvalid:
            return None
        return parsed if len(parsed) == block.count(b"\n") else None


def _check_one_header(path: Path, block: bytes, first_line: int, found: Header, mark: str) -> None:
    """Refuses a file to which a table with other columns was appended."""
    for match in re.finditer(rb'TOA5"?[,;\t].*\n(.*)\n', block) if b"TOA5" in block else ():
        if header.trimmed(_split(match[1].decode(), mark)) not in found.rows:
            line = first_line + block.count(b"\n", 0, match.start())
            raise InputError(
                f"{path}, line {line}: a second header names other columns. Split the file there."
            )


def read(path: Path) -> Table:
    blocks = text.blocks(path)
    first = next(blocks, b"")
    lines = [line.decode() for line in first.split(b"\n", _SAMPLE_LINES)[:-1]]
    lines = ["" if _SEPARATOR_LINE.fullmatch(line) else line for line in lines]
    delimiter = _delimiter(lines)
    sample: list[Row] = [[] for _ in lines]
    for number, row in _rows(lines, 0, delimiter):
        sample[number] = row
    found = header.find(str(path), sample)

    start = len(found.rows)
    width = Counter(len(row) for row in sample[start:] if any(row)).most_common(1)[0][0]
    body = Body(str(path), "TSV" if delimiter == "\t" else "CSV", found)
    parser = _Parser(body, found, delimiter, width)
    line = start + 1
    for block in itertools.chain([first.split(b"\n", start)[-1]], blocks):
        _check_one_header(path, block, line, found, delimiter)
        parser.add(block, line)
        line += block.count(b"\n")
    return body.finish()
