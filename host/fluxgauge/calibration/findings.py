"""What a fit found, as a code and its numbers. `fluxgauge.fitting.wording` puts each into words."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Finding:
    """A warning casts doubt on the calibration. A note is only worth knowing."""

    code: str
    values: Mapping[str, Any]
    is_warning: bool


def warning(code: str, **values: Any) -> Finding:
    return Finding(code, values, is_warning=True)


def note(code: str, **values: Any) -> Finding:
    return Finding(code, values, is_warning=False)
