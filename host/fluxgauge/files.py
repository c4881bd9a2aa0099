"""Reading small settings files, and writing any file so that a crash leaves the old one whole."""

import codecs
import json
import os
import re
import secrets
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from .errors import InputError
from .own_files import refuse_own_file

if TYPE_CHECKING:
    from pydantic import ValidationError

PathLike = str | os.PathLike[str]
MAX_SETTINGS_BYTES = 4 << 20


def encoding_of(start: bytes) -> str | None:
    """The wide encoding that a file's first bytes show, or None for UTF-8 and code pages."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[0:200:2], start[1:200:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if len(high) > 3 and high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fluxgauge.cp1252", _as_windows_1252)


def decode_narrow(data: bytes) -> str:
    """UTF-8, with any byte that is not UTF-8 read as Windows-1252."""
    return data.decode("utf-8-sig", "fluxgauge.cp1252")


def read_settings(path: PathLike) -> str:
    """The text of a small file, in whichever encoding an editor saved it."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from None
    if len(data) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: over the limit of 4 MiB for this kind of file. Check the name.")
    encoding = encoding_of(data)
    text = data.decode(encoding, "replace") if encoding else decode_narrow(data)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def check_code_page(path: PathLike, text: str) -> None:
    """Western words have few accents in a row, and other scripts read as Windows-1252 have many."""
    data = Path(path).read_bytes()
    if encoding_of(data) or text.isascii():
        return
    for run in re.findall(r"[^\x00-\x7f]{3,}|\ufffd", text):
        if run.encode() not in data:
            raise InputError(
                f'{path}: it is saved in a code page that is not known, in which a name reads "'
                f'{run[:20]}". Save it as UTF-8.'
            )


def read_toml(path: PathLike) -> dict[str, Any]:
    text = read_settings(path)
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: not valid TOML: it is nested too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        hint = _odd_space(text.split("\n")[int(line[1]) - 1]) if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{hint}.") from None
    check_code_page(path, json.dumps(content, ensure_ascii=False, default=str))
    return content


def _odd_space(text: object) -> str:
    found = isinstance(text, str) and re.search("[\u00a0\u2007\u202f]", text)
    return " (it has a no-break space, so type a plain one)" if found else ""


def explain(path: PathLike, error: "ValidationError") -> InputError:
    """A validation error as one line that names each key, and never a value: it may be secret."""
    problems = []
    for problem in error.errors()[:5]:
        key = "".join(f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        message = problem["msg"].removeprefix("Value error, ")
        if problem["type"] == "extra_forbidden":
            message = "this key is not known"
        message += _odd_space(problem.get("input"))
        problems.append(f"{key.lstrip('.')}: {message}" if key else message)
    return InputError(f"{path}: {'; '.join(problems)}.")


@contextmanager
def replacing(
    path: PathLike, *, secret: bool = False, overwrite: bool = True, own: bool = False
) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is complete.

    Without `overwrite`, FileExistsError is raised if `path` is there by then. A site's own
    files are refused, unless `own` says that the site itself is writing one.
    """
    if not own:
        refuse_own_file(path)
    target = Path(path)
    if target.exists() and not target.is_file() and not target.is_dir():
        with open(target, "wb") as device:  # a pipe or /dev/null must not be replaced
            yield device
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    mode = 0o600 if secret else 0o666
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(draft, "xb", opener=lambda name, how: os.open(name, how, mode)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if overwrite:
            os.replace(draft, target)
        else:
            _link(draft, target)
    except OSError as error:
        if isinstance(error, FileExistsError) and not overwrite and target.exists():
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def _link(draft: Path, target: Path) -> None:
    try:
        os.link(draft, target)
    except FileExistsError:
        raise
    except OSError:  # a file system without hard links
        target.touch(exist_ok=False)
        os.replace(draft, target)


def write_text(
    path: PathLike, text: str, *, secret: bool = False, overwrite: bool = True, own: bool = False
) -> None:
    with replacing(path, secret=secret, overwrite=overwrite, own=own) as file:
        file.write(text.encode())


def fingerprint(path: Path) -> list[int]:
    """Stays the same while a file is left alone, and differs in any copy of it."""
    stat = path.stat()
    return [stat.st_ino, stat.st_ctime_ns]


def spreadsheet_text(cell: str) -> str:
    """Text for a CSV cell, with an apostrophe before it if a spreadsheet would run it."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def refuse_to_overwrite(output: PathLike, inputs: Iterable[PathLike]) -> None:
    """Raises if writing `output` would destroy one of the inputs, or a site's own file."""
    refuse_own_file(output)
    for path in inputs:
        if os.path.exists(output) and os.path.exists(path) and os.path.samefile(output, path):
            raise InputError(f"{output}: this is one of the inputs. Write to another file.")
