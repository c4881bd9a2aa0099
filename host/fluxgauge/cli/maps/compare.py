"""`fluxgauge map compare`."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...errors import InputError
from .. import output
from ..options import Json
from . import shared

_SAME_SIZE = 1e-3


def compare(
    first: Annotated[
        Path, Argument(metavar="A", help="A map, or a grid of W/m² with row 0 on top.")
    ],
    second: Annotated[Path, Argument(metavar="B", help="The one to hold against it.")],
    target: Annotated[
        Path | None, Option(metavar="T.toml", help="Gives the size, if neither map does.")
    ] = None,
    plot: shared.Plot = None,
    as_json: Json = False,
) -> None:
    """Set two maps of one target side by side.

    Example: fluxgauge map compare camera.npz traced.csv --plot both.png
    """
    from ...mapping.base import comparison
    from ...mapping.base.description import with_uncertainty
    from ...readers.maps.grids import read_grid

    shared.check_outputs([plot], [first, second, target])
    grids = read_grid(first), read_grid(second)
    sizes = [each.size for each in grids if each.size]
    sizes += [shared.target_of(target, None).size] if target else []
    if not sizes:
        raise InputError("Neither map states the target's size. Give it with --target.")
    for width, height in sizes:
        if not all(
            math.isclose(a, b, rel_tol=_SAME_SIZE)
            for a, b in zip((width, height), sizes[0], strict=True)
        ):
            raise InputError(
                f"The targets differ: {sizes[0][0]:g} × {sizes[0][1]:g} m, and {width:g} × "
                f"{height:g} m. Compare maps of one target."
            )
    found = comparison.compare(*grids, sizes[0])
    if plot:
        from ...report.map_plot import plot_comparison

        plot_comparison(plot, found, (first.name, second.name), grids[0].relative)
    if as_json:
        output.emit({k: v for k, v in vars(found).items() if k not in ("first", "second", "size")})
        return
    ratio = with_uncertainty(found.power_ratio, found.power_ratio_u)
    shared.line(
        "Power, B/A", "not known: a map is relative" if math.isnan(found.power_ratio) else ratio
    )
    shared.line("Peak, B/A", f"{found.peak_ratio:.3f}")
    shared.line("Shift, B - A", "{:+.4f}, {:+.4f} m".format(*found.shift_m))
    shared.line("Shape", f"{found.shape_difference:.1%} of the power lies elsewhere")
