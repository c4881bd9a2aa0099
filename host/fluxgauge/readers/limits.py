"""How much one file may hold. Each limit is checked before the memory is asked for."""

from ..errors import InputError

MAX_FILE_BYTES = 2 << 30
MAX_BYTES_IN_PARTS = 32 << 30
MAX_LINE_BYTES = 1 << 20
MAX_COLUMNS = 2000
MAX_ROWS = 50_000_000
MAX_CELLS = 250_000_000
MAX_PARQUET_BYTES = 2 << 30  # unpacked
MAX_WORKBOOK_BYTES = 512 << 20  # unpacked
MAX_MEMBERS = 10_000
MAX_SHEET_CELLS = 20_000_000


def check(source: object, amount: float, limit: int, what: str) -> None:
    """`what` is the plural of the thing counted; bytes are shown as MiB or GiB."""
    if amount <= limit:
        return
    shown = f"{limit:,} {what}"
    if what.startswith("bytes") and limit >= 1 << 20:
        size = f"{limit >> 30} GiB" if limit >= 1 << 30 else f"{limit >> 20} MiB"
        shown = what.replace("bytes", size)
    raise InputError(f"{source}: over the limit of {shown}. Split it into smaller files.")


def check_shape(source: object, rows: float, columns: int) -> None:
    check(source, columns, MAX_COLUMNS, "columns")
    check(source, rows, MAX_ROWS, "rows")
    check(source, rows * columns, MAX_CELLS, "cells")
