"""Text tables: TOA5, TOACI1, CSV and TSV.

Arrow parses each block of lines. A block that it refuses is read again line by line, so that one
damaged line costs only itself.
"""

import itertools
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from ...files import encoding_of
from .. import cells, limits
from ..cells import Kind
from ..table import Column, Table
from ..text import blocks, dialect, header
from ..text.body import CUT, Body, MixedTimesError
from ..text.header import Header, Row
from .base import Format, Request

_CONTROL_BYTES = bytes(set(range(1, 32)) - set(b"\t\n\r\x0c\x1a\x1b"))
_SAMPLE_LINES = 300
_LATER_LINES = 60
_SEPARATOR_LINE = re.compile(r'"?sep=.*', re.I)
_SPLIT_BELOW_BYTES = 8 << 10
_THREADS = 2
_OPENING_BYTES = 256 << 10
_MISSING = [form for word in cells.MISSING_WORDS for form in {word, word.upper()}]
_ARROW_TYPES = {Kind.NUMBER: pa.float64(), Kind.STAMP: pa.timestamp("ms"), Kind.TEXT: pa.string()}


class _Parser:
    def __init__(self, table: Table, found: Header, used: list[int]) -> None:
        self.body = Body(table, found, used)
        self._delimiter = found.delimiter
        self._spaced = found.delimiter == header.WHITE_SPACE
        self._has_text = any(found.kinds[at] is Kind.TEXT for at in used)
        types = {str(at): _ARROW_TYPES[found.kinds[at]] for at in used}
        # Cells beyond the header's must be empty, which the null type demands.
        types |= {str(at): pa.null() for at in range(len(found.names), found.width)}
        marks = {found.decimals[at] for at in used if found.kinds[at] is Kind.NUMBER} or {"."}
        self._one_mark = len(marks) == 1
        self._options = {
            "read_options": arrow_csv.ReadOptions(
                column_names=[str(at) for at in range(found.width)],
                use_threads=False,
                block_size=4 * blocks.BLOCK_BYTES,
            ),
            # Arrow's own pool would keep tens of megabytes for each thread.
            "memory_pool": pa.system_memory_pool(),
            "parse_options": arrow_csv.ParseOptions(delimiter=found.delimiter),
            "convert_options": arrow_csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                include_missing_columns=True,
                null_values=_MISSING,
                decimal_point=marks.pop(),
            ),
        }

    def parse_clean(self, block: bytes) -> pa.Table | None:
        """The block's rows, if every line is one with nothing unusual about it."""
        if not self._one_mark or not block.endswith(b"\n"):
            return None
        if self._has_text and (not block.isascii() or b"\0" in block or b"\x1a" in block):
            return None
        if self._spaced:
            block = b"\n".join(b" ".join(line.split()) for line in block.split(b"\n"))
        try:
            parsed = arrow_csv.read_csv(pa.BufferReader(block), **self._options)
        except pa.ArrowInvalid:
            return None
        if len(parsed) != blocks.count_lines(block):
            return None
        if all(column.null_count for column in parsed.columns if column.type != pa.string()):
            empty = rb'(?m)^[ "\r' + re.escape(self._delimiter.encode()) + rb"]+$"
            return None if re.search(empty, block) else parsed
        return parsed

    def add(self, block: bytes, parsed: pa.Table | None, first_line: int) -> int:
        """Adds a block as `parse_clean` saw it, and gives the number of its lines."""
        if parsed is not None:
            self.body.add_parsed(parsed, first_line)
            return len(parsed)
        block = blocks.clean(block)
        middle = block.find(b"\n", len(block) // 2) + 1
        in_quotes = block.count(b'"', block.rfind(b"\n", 0, middle - 1) + 1, middle) % 2
        middle = block.find(b"\n", middle + 500) + 1 if in_quotes else middle
        if len(block) > _SPLIT_BELOW_BYTES and 0 < middle < len(block) and self._one_mark:
            count = 0
            for half in (block[:middle], block[middle:]):
                count += self.add(half, self.parse_clean(half), first_line + count)
            return count
        lines = block.decode().removesuffix("\n").split("\n") if block else []
        self.body.add_rows(dialect.rows(lines, first_line, self._delimiter))
        return len(lines)

    def ahead(self, blocks: Iterable[bytes]) -> Iterator[tuple[bytes, pa.Table | None]]:
        """Each block with its clean parse, which other threads make meanwhile."""
        pending: deque[tuple[bytes, Future[pa.Table | None]]] = deque()
        with ThreadPoolExecutor(_THREADS) as threads:
            for block in blocks:
                pending.append((block, threads.submit(self.parse_clean, block)))
                if len(pending) > 2 * _THREADS:
                    done, future = pending.popleft()
                    yield done, future.result()
            for done, future in pending:
                yield done, future.result()


def _looks_cut(last: bytes, before: bytes, delimiter: str) -> bool:
    """Whether a last line with no line end stops inside a value, to judge by the lines above."""
    lines = blocks.clean(before[-8192:]).decode().split("\n")[1:]
    line = blocks.clean(last).decode()
    row = dialect.split(line, delimiter)
    above = [dialect.split(other, delimiter) for other in lines]
    ends = [other[-1].strip() for other in above if len(other) == len(row) and other]
    end = row[-1].strip() if row else ""
    if ends and all(cells.kind(cell) is Kind.STAMP for cell in ends):
        return end.count(":") < ends[-1].count(":") or not re.search(r"(?i)(\d\d|z|m)$", end)
    ends = [cell for cell in ends if cells.kind(cell) is Kind.NUMBER]
    if not ends or not end:
        return False
    if line.count('"') % 2 or re.fullmatch(r"[-+]|.*\d([.,]|[eE][-+]?)", end):
        return not ends[-1].endswith(end[-1])
    shortest = min(map(len, ends))
    if cells.kind(end) is not Kind.NUMBER or len(end) >= shortest or len(ends) < 3:
        return False
    # Loggers leave out zeros after the point, so a short number may be whole.
    values = [cells.number(cell.replace(",", ".")) or 0.0 for cell in (end, *ends)]
    low, high = min(values[1:]), max(values[1:])
    return not low - (high - low) <= values[0] <= high + (high - low)


@lru_cache(maxsize=1)  # each window of a file asks again
def _layout(
    source: str, first: bytes, delimiter: str | None, labellers: tuple[header.Labeller, ...]
) -> Header:
    """The header, from a file's opening."""
    lines = first.decode().removesuffix("\n").split("\n")
    comments = sum(1 for _ in itertools.takewhile(lambda line: line.startswith("#"), lines))
    count = min(comments, 10 * _SAMPLE_LINES) + _SAMPLE_LINES
    later = lines[count :: 1 + len(lines) // _LATER_LINES]
    lines = ["" if _SEPARATOR_LINE.fullmatch(line) else line for line in lines[:count]]
    delimiter = delimiter or dialect.guess_delimiter(lines)
    sample: list[Row] = [[] for _ in lines]
    for number, row in dialect.rows(lines, 0, delimiter):
        sample[number] = row
    if delimiter == header.WHITE_SPACE:
        width = len(next(filter(header.holds_values, reversed(sample)), []))
        for at, line in enumerate(lines):
            # Names that hold spaces are set apart by wider gaps.
            words = re.split(r"\s{2,}", line.strip())
            if len(words) in (width - 1, width) and not header.holds_values(sample[at]):
                sample[at] = words
        for at, (upper, lower) in enumerate(itertools.pairwise(lines)):
            is_above = upper[:1] == " " and 1 < len(sample[at]) < width == len(sample[at + 1])
            if is_above and not any(map(header.holds_values, sample[at : at + 2])):
                sample[at] = dialect.aligned(upper, lower) or sample[at]
    return header.find(
        source, sample, [dialect.split(x, delimiter) for x in later], delimiter, labellers
    )


def parse(
    source: str,
    pieces: Callable[[], Iterator[bytes]],
    request: Request,
    *,
    size: int = 0,
    delimiter: str | None = None,
    place: str = "line",
    later: Callable[[], Iterator[bytes]] | None = None,
) -> Table:
    """The table in `pieces`, which hold about `size` bytes in all.

    With `later`, which gives the request's window, `pieces` serve only for the header.

    Of a TOA5 file, a column of numbers that is not `wanted` is skipped and reads as missing.
    """
    first = blocks.clean(b"".join(itertools.islice(pieces(), 2)))
    # Half of the estimate, since later lines may be longer.
    expected = size * blocks.count_lines(first) / max(len(first), 1) / 2
    limits.check_shape(source, expected, 1)
    found = _layout(source, first, delimiter, tuple(request.labellers))
    wanted = request.wanted
    limits.check_shape(source, expected, len(found.names))

    def read(found: Header) -> Table:
        columns = [Column(n, u, None) for n, u in zip(found.names, found.units, strict=True)]
        for column, label in zip(columns, found.labels, strict=False):
            column.label = label
        name = found.format or ("TSV" if found.delimiter == "\t" else "CSV")
        table = Table(source, name, columns, np.empty(0, np.int32), place, notes=[*found.notes])
        table.by_line, table.preamble = True, [row for row in found.rows if row]
        used = [
            at
            for at, kind in enumerate(found.kinds)
            if not wanted or name != "TOA5" or kind is not Kind.NUMBER or wanted(columns[at])
        ]
        parser = _Parser(table, found, used)
        start = len(found.rows)
        line, before = start + 1, b""
        whole, end, unended = first.split(b"\n", start)[-1].rpartition(b"\n")
        rest = itertools.chain([whole + end, unended], itertools.islice(pieces(), 2, None))
        if later and request.window:
            rest, line = itertools.chain(later()), request.window.line
        first_line = line
        for block, parsed in parser.ahead(filter(None, rest)):
            if not block.endswith((b"\n", b"\r")) and _looks_cut(block, before, found.delimiter):
                parser.body.drop(CUT, line)
            else:
                line += parser.add(block, parsed, line)
            limits.check_shape(source, line - first_line, len(columns))
            before = block
        return parser.body.finish()

    try:
        return read(found)
    except MixedTimesError:
        return read(
            replace(found, kinds=[k if k is Kind.NUMBER else Kind.TEXT for k in found.kinds])
        )


def _read(path: Path, request: Request) -> list[Table]:
    wrapped = dialect.is_wrapped(blocks.clean(next(blocks.raw_blocks(path), b"")[:20_000]))

    def pieces(window: blocks.Window | None) -> Iterator[bytes]:
        raw = blocks.raw_blocks(path, window)
        return (dialect.unwrap(blocks.clean(block)) for block in raw) if wrapped else raw

    if (window := request.window) and window.start:
        opening = partial(pieces, blocks.Window(0, min(window.end, _OPENING_BYTES), 1))
        return [parse(str(path), opening, request, later=partial(pieces, window))]
    size = window.end if window else path.stat().st_size
    return [parse(str(path), partial(pieces, window), request, size=size)]


def _is_text(start: bytes) -> bool:
    controls = len(start) - len(start.translate(None, _CONTROL_BYTES))
    return controls <= 0.02 * len(start) or bool(encoding_of(start))


FORMAT = Format(
    endings=(".dat", ".csv", ".tsv", ".txt", ".toa5", ".backup"), matches=_is_text, read=_read
)
