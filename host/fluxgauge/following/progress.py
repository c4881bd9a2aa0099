"""What a follower keeps between runs. Without it, the files are read again and nothing is lost."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from ..files import explain, write_text
from ..readers.calibration_file import read_json
from ..readers.growing import Place


class Progress(BaseModel):
    format: Literal["fluxgauge-follower"] = "fluxgauge-follower"
    version: Literal[1] = 1
    settings: str = ""  # the site file's reading options, from which the rest followed
    header: list[tuple[str, str]] = []  # names and units
    columns: dict[str, dict[str, str]] = {}  # by gauge, "NAME:UNIT" for each role
    day_first: bool | None = None
    year_first: bool = False
    last_time: int | None = None
    places: list[Place] = []

    @classmethod
    def read(cls, path: Path) -> "Progress":
        try:
            return cls.model_validate(read_json(path, "follower")) if path.exists() else cls()
        except ValidationError as error:
            raise explain(path, error) from None

    def write(self, path: Path) -> None:
        write_text(path, self.model_dump_json(indent=2) + "\n", own=True)
