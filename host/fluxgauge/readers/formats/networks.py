"""The radiometry networks BSRN, SOLRAD and SRML, through pvlib's readers."""

import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ..table import Column, Table
from ..text import blocks
from .base import Format, Request, foreign_reader

_OPENINGS = {
    "BSRN": rb"\*[CU]0001\s",
    "SOLRAD": rb"[^\r\n]*[\r\n]+[^\r\n]*version[^\r\n]*[\r\n]+"
    rb" *((\S+ +){21}|(\S+ +){30})\S+ *[\r\n]",
    "SRML": rb"9\d{4}\t(19|20)\d\d(\t\d{4}\t\d+)+\s*[\r\n]",
}
# By the start of pvlib's names: the unit, and what the role is guessed from.
_COLUMNS = {
    r"ghi(_\w)?": ("W/m2", "GHI"),
    r"lwd|dpir": ("W/m2", "LW_in"),
    r"d[nh]i(_\w)?": ("W/m2", "other"),
    r"temp_air(_\w)?": ("degC", "Air temp"),
    r"relative_humidity(_\w)?": ("%", "RH"),
    r"wind_speed(_\w)?": ("m/s", "Wind speed"),
    r"dpir[cd]": ("K", "other"),
}


def _network(start: bytes) -> str | None:
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    return next((name for name, opening in _OPENINGS.items() if re.match(opening, text)), None)


def _frame(network: str, text: bytes, folder: Path) -> pd.DataFrame:
    """Indexed by the end of each interval."""
    from pvlib import iotools

    # pvlib knows Madison's longer rows by the file's name.
    longer = network == "SOLRAD" and len(text.split(b"\n", 3)[2].split()) > 22
    (copy := folder / ("msn.dat" if longer else "data.dat")).write_bytes(text)
    if network == "SOLRAD":
        rows = iotools.read_solrad(copy)[0]
        flagged = [name for name in rows if f"{name}_flag" in rows]
        return pd.DataFrame(
            rows.assign(**{n: rows[n].mask(rows[f"{n}_flag"] == 1) for n in flagged})
        )
    rows = iotools.read_bsrn(str(copy))[0] if network == "BSRN" else iotools.read_srml(copy)
    # pvlib gives the start of each interval for both.
    step = rows.index.to_series().diff().median() if len(rows) > 1 else pd.Timedelta(minutes=1)
    return pd.DataFrame(rows.set_axis(rows.index + step))


def _read(path: Path, _: Request) -> list[Table]:
    text = b"".join(map(blocks.clean, blocks.raw_blocks(path)))
    network = _network(text[:4096]) or "BSRN"
    with foreign_reader(path, f"a {network} file"), tempfile.TemporaryDirectory(".d") as folder:
        rows = _frame(network, text, Path(folder))
        lines = np.arange(1, len(rows) + 1, dtype=np.int32)
        table = Table(str(path), network, [], lines, "row", utc=True)
        for name in map(str, rows):
            known = (facts for form, facts in _COLUMNS.items() if re.fullmatch(form, name))
            unit, label = next(known, ("", "other"))
            values = rows[name].to_numpy(float, copy=True)
            table.columns.append(Column(name, unit, values, label=label))
        table.add_times(pd.DatetimeIndex(rows.index).as_unit("ms").to_numpy("int64").astype(float))
    return [table]


FORMAT = Format(matches=lambda start: bool(_network(start)), read=_read)
