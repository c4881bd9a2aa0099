"""The folder that `fluxgauge provision` fills, and the templates that it fills it from."""

import getpass
import json
from pathlib import Path
from typing import Any

import jinja2

from ..errors import InputError
from ..files import write_text
from ..nodes.bytecode import package_folder


def shipped(kind: str) -> Path:
    return package_folder("fluxgauge_dashboards") / kind


def user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # an id with no account, as in a container
        return "nobody"


class PlantFolder:
    """Refuses a folder that holds another's files."""

    def __init__(self, path: Path, site_name: str) -> None:
        self.path = path.resolve()
        if not str(self.path).isprintable():
            raise InputError(f"{str(path)!r}: the servers cannot be given this path. Name another.")
        marker = f"# Written by `fluxgauge provision` for {site_name}. It holds secrets.\n*\n"
        ignore = self.path / ".gitignore"
        ours = ignore.is_file() and ignore.read_text("utf-8", "replace") == marker
        if not ours and self.path.is_dir() and any(self.path.iterdir()):
            raise InputError(f"{path}: it holds other files. Name another folder with --dir.")
        self._templates = jinja2.Environment(
            loader=jinja2.FileSystemLoader(shipped("plant")),
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
        )
        # Compose reads $ as the start of a variable, even in quotes.
        self._templates.filters["quoted"] = lambda text: json.dumps(
            str(text).replace("$", "$$"), ensure_ascii=False
        )
        self.write(ignore.name, marker)

    def write(self, name: str, text: str, *, secret: bool = False) -> None:
        path = self.path / name
        write_text(path, text, secret=secret, own=True)
        if not secret:  # the servers in containers read these under accounts of their own
            path.chmod(0o644)
            for folder in Path(name).parents[:-1]:
                (self.path / folder).chmod(0o755)

    def render(self, name: str, template: str, **values: Any) -> None:
        self.write(name, self._templates.get_template(f"{template}.jinja").render(values))
