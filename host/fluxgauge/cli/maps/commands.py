"""`fluxgauge map`."""

import shlex
from pathlib import Path
from typing import Annotated, Literal

import typer

from .. import output
from ..listing import Listing
from ..options import Json
from . import compare, gauged, thermal

app = typer.Typer(
    name="map",
    cls=Listing,
    no_args_is_help=True,
    help="Make a flux map of the target.\n\nStart with: fluxgauge map example camera",
)


def example(
    method: Annotated[
        Literal["gauges", "calorimetry", "infrared", "camera", "day"], typer.Argument()
    ],
    folder: Annotated[
        Path | None, typer.Argument(help="A new folder. Default: METHOD-example.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Write simulated inputs to try a method on.

    It prints the command that maps them.

    Example: fluxgauge map example camera
    """
    from ...simulator.map_examples import write_example

    folder = folder or Path(f"{method}-example")
    power, arguments = write_example(method, folder)
    command = f"fluxgauge map {arguments} --plot {{0}}/map.png".format(shlex.quote(str(folder)))
    if as_json:
        output.emit({"folder": folder, "true_power_w": power, "command": command})
        return
    output.say(f"Wrote simulated inputs to {folder}. Their true power is {power:.6g} W. Now run:")
    output.say(command)


for _command in (
    gauged.gauges,
    thermal.calorimetry,
    thermal.infrared,
    gauged.camera,
    gauged.day,
    compare.compare,
    example,
):
    app.command()(_command)
