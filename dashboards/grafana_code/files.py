"""The JSON files that are committed, and that the wheel carries."""

import json
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from . import alerts, boards

FOLDER = Path(__file__).resolve().parents[1] / "fluxgauge_dashboards" / "json"


def _in_plain_sight(part: dict[str, object]) -> dict[str, object]:
    """The SDK puts every link and annotation away in a menu, and has no way to say otherwise."""
    return {key: value for key, value in part.items() if value != "inControlsMenu"}


def _text(built: object) -> str:
    content = json.loads(json.dumps(built, cls=JSONEncoder), object_hook=_in_plain_sight)
    return json.dumps(content, indent=2) + "\n"


def contents() -> dict[str, str]:
    made = {f"{name}.json": _text(make()) for name, make in boards.BOARDS.items()}
    return made | {"alerts.json": _text(alerts.group())}
