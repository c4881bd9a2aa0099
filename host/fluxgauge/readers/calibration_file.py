"""Calibration files."""

import json
from collections import Counter
from functools import partial
from typing import Any

from pydantic import ValidationError

from ..calibration.result import Calibration
from ..errors import InputError
from ..files import PathLike, explain, read_settings, write_text


def _distinct_keys(path: PathLike, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).most_common(1):
        if count > 1:
            raise InputError(f'{path}: the key "{key[:40]}" is given twice. Keep one.')
    return dict(pairs)


def read_json(path: PathLike, kind: str, newest: int = 1) -> dict[str, Any]:
    """The object in a JSON file of the format "fluxgauge-" + `kind`, up to version `newest`."""
    try:
        content = json.loads(read_settings(path), object_pairs_hook=partial(_distinct_keys, path))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Is this a {kind} file?"
        ) from None
    except (RecursionError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        content = None
    if not isinstance(content, dict) or content.get("format") != f"fluxgauge-{kind}":
        raise InputError(f"{path}: not a fluxgauge {kind} file. Check the name.")
    version = content.get("version")
    if isinstance(version, int) and version > newest:
        raise InputError(f"{path}: written by a newer fluxgauge. Upgrade to read it.")
    if version not in range(1, newest + 1):
        raise InputError(f'{path}: the key "version" must be a whole number, at most {newest}.')
    return content


def read_calibration(path: PathLike) -> Calibration:
    """Reads a calibration file of this or any earlier version.

    Args:
        path: The JSON file.

    Returns:
        The calibration.

    Raises:
        InputError: The file is missing, damaged, or from a newer fluxgauge.
    """
    try:
        return Calibration.model_validate(read_json(path, "calibration", 3))
    except ValidationError as error:
        raise explain(path, error) from None


def write_calibration(path: PathLike, calibration: Calibration) -> None:
    """Writes a calibration as JSON. A file that is there is replaced whole or not at all.

    Args:
        path: The file to write.
        calibration: From `fit`.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, calibration.model_dump_json(indent=2) + "\n")
