"""The target file."""

from typing import Any

from pydantic import ValidationError

from ...errors import InputError
from ...files import PathLike, explain, read_toml
from ...mapping.base.target import Target

VERSION = 1
_TABLES = ("points", "reflectivity", "aperture", "uncertainty", "plant", "backing", "lens")


def read_target(path: PathLike, **changes: Any) -> Target:
    """Reads a target file.

    Args:
        path: The TOML file.
        **changes: Values that take the place of the file's, where they are not None.

    Returns:
        The target.

    Raises:
        InputError: The file is missing, or a key in it is wrong. The message names the key.
    """
    content = read_toml(path)
    version, main = content.pop("version", VERSION), content.pop("target", None)
    if version != VERSION:
        raise InputError(f"{path}: written for another version of fluxgauge. Upgrade to read it.")
    if not isinstance(main, dict):
        raise InputError(f"{path}: it needs a [target] table with width_m and height_m.")
    if stray := [name for name in content if name not in _TABLES]:
        raise InputError(
            f'{path}: "{stray[0]}" is not known. The tables are target, {", ".join(_TABLES)}.'
        )
    given = {name: value for name, value in changes.items() if value is not None}
    try:
        return Target.model_validate(main | content | given)
    except ValidationError as error:
        raise explain(path, error) from None
