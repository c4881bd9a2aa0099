"""The list of commands in `--help`."""

from typing import Any

from typer.core import TyperGroup


class Listing(TyperGroup):
    """Lists the commands under the task that each serves, and cuts no summary short."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        tasks: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            task = getattr(command, "rich_help_panel", None)
            summary = (command.help or "").partition("\n\n")[0]
            rows = tasks.setdefault(task if isinstance(task, str) else "Commands", [])
            rows.append((name.ljust(width), summary))
        for task, rows in tasks.items():
            with formatter.section(task):
                formatter.write_dl(rows)
