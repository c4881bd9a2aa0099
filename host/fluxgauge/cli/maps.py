"""`fluxgauge map`."""

import typer

app = typer.Typer(no_args_is_help=True, help="Make a flux map of the target.")
