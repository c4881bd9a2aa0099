"""`fluxgauge inspect`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..files import refuse_to_overwrite
from ..readers.options import ReadOptions
from . import output
from .options import NO_READ_OPTIONS, Files, Json, reads_files


def _role(role: str | None, used: bool) -> str | None:
    return role if used or role is None else f"({role}, not used)"


@reads_files
def inspect(
    files: Files,
    save_columns: Annotated[
        Path | None,
        Option(metavar="FILE", help="Save the roles and reading options, for --columns."),
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the columns, as a .png or .svg file.")
    ] = None,
    as_json: Json = False,
    reading: ReadOptions = NO_READ_OPTIONS,
) -> None:
    """Show what logger files hold, and each column's role.

    Example: fluxgauge inspect run3.dat
    """
    from ..readers.inspection import describe, traces
    from ..readers.loading import expand, load

    loaded, notes = load(files, reading)
    found = describe(loaded, notes, reading)
    if save_columns:
        from ..readers.mapping_file import mapping_of, write_mapping

        refuse_to_overwrite(save_columns, expand(files))
        write_mapping(save_columns, mapping_of(loaded, reading))
        output.tell(f"Saved the mapping. Use it with --columns {save_columns}.")
    if plot:
        from ..report.columns_plot import write_columns_plot

        refuse_to_overwrite(plot, expand(files))
        write_columns_plot(plot, traces(loaded))
    output.warn(found.notes)
    if as_json:
        output.emit(found)
        return
    span = f", {found.start} to {found.end}" if found.start else ", with no dates"
    output.say(f"{found.format}: {found.rows} rows{span}\n")
    output.show(
        ("Column", "Unit", "Role", ">Missing", ">Mean"),
        (
            (c.name, c.unit, _role(c.role, c.used), c.missing, output.number(c.mean, ".6g"))
            for c in found.columns
        ),
    )
    for reason, count in found.dropped.items():
        output.say(f"Dropped: {count} ({reason})")
    for question in found.questions:
        output.say(f"Not certain: {question}")
