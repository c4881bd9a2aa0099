"""Self-contained HTML pages. All text is escaped, and pictures are inside the page."""

import base64
import io
from typing import Any

import jinja2
from matplotlib.figure import Figure

from .. import __version__, instants
from ..files import PathLike, write_text


def embedded(drawn: Figure) -> str:
    """The figure as the source of an image."""
    data = io.BytesIO()
    drawn.savefig(data, format="png", dpi=170, metadata={"Software": None})
    return "data:image/png;base64," + base64.b64encode(data.getvalue()).decode()


def write_page(path: PathLike, template: str, **values: Any) -> None:
    write_text(path, page_text(template, **values))


def page_text(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    made = {"version": __version__, "made": instants.iso(instants.now())}
    return environment.get_template(template).render(values | made)
