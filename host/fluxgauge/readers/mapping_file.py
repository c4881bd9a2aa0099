"""A saved column mapping: the answers about one logger's files, kept for its next ones."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from pydantic import BaseModel, ConfigDict, ValidationError

from ..errors import InputError
from ..files import PathLike, explain, write_text
from .calibration_file import read_json
from .options import NO_COLUMN, WAYS, ReadOptions

if TYPE_CHECKING:
    from .loading import LoadedFile


class _Mapping(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, str_strip_whitespace=True)

    format: Literal["fluxgauge-columns"] = "fluxgauge-columns"
    version: Literal[1, 2] = 1
    columns: dict[str, str]
    sensitivity: float | None = None
    dome_factor: float = ReadOptions.dome_factor
    utc_offset: float | None = None
    day_first: bool | None = None
    timezone: str | None = None
    year_first: bool = False


def mapping_of(files: "list[LoadedFile]", options: ReadOptions) -> ReadOptions:
    """`options`, with a column named for each role that was guessed in these files.

    No unit is added, so a later file's own units row still counts.
    """
    guessed = {}
    for role in (role for quantity in WAYS for way in options.ways(quantity) for role in way):
        names = {file.roles.columns[role].name for file in files if role in file.roles.units}
        if len(names) == 1 and names != {NO_COLUMN}:
            guessed[role] = names.pop()
    return replace(options, columns={**guessed, **options.columns})


def read_mapping(path: PathLike) -> ReadOptions:
    try:
        mapping = _Mapping.model_validate(read_json(path, "columns", 2))
    except ValidationError as error:
        raise explain(path, error) from None
    settings = mapping.model_dump(exclude={"format", "version"})
    try:
        return ReadOptions(**settings, saved=frozenset(mapping.columns))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def write_mapping(path: PathLike, options: ReadOptions) -> None:
    settings = {
        name: getattr(options, name) for name in _Mapping.model_fields.keys() & vars(options)
    }
    # Version 1 is written where it is enough, so that release 0.1.0 can read the file.
    later = bool(options.timezone or options.year_first)
    mapping = _Mapping(**settings, version=2 if later else 1)
    left_out = set() if later else {"timezone", "year_first"}
    write_text(path, mapping.model_dump_json(indent=2, exclude=left_out) + "\n")
