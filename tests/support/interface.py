"""The public interface as lines of text. Run as a script, it prints them."""

import importlib
import inspect

import typer

from fluxgauge.cli import app

MODULES = ("fluxgauge", "fluxgauge.mapping", "fluxgauge.readers.maps")


def commands(group=None, words=()):
    for name, command in (group or typer.main.get_command(app)).commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, (*words, name))
        else:
            yield " ".join((*words, name)), command


def options(command):
    return {name for option in command.params for name in (*option.opts, *option.secondary_opts)}


def _parameters(function):
    """Each with its place if it can be given by position, and with "?" if it has a default."""
    if fields := getattr(function, "model_fields", None):  # pydantic may not have built it yet
        yield from (name + "?" * (not field.is_required()) for name, field in fields.items())
        return
    for at, parameter in enumerate(inspect.signature(function).parameters.values()):
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        place = f"{at}:" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield place + stars + parameter.name + "?" * (parameter.default is not parameter.empty)


def interface():
    """Each public name and command, with its parameters or options."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Exception))
            found[path] = [] if plain else list(_parameters(value))
            for member, held in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith(("_", "model_post")):
                    if inspect.isfunction(held):
                        found[f"{path}.{member}"] = list(_parameters(held))
                    elif isinstance(held, property):
                        found[f"{path}.{member}"] = []
    for name, command in commands():
        found[f"fluxgauge {name}"] = sorted(o for o in options(command) if o.startswith("-"))
    return found


if __name__ == "__main__":
    for name, parts in sorted(interface().items()):
        print(f"{name} = {' '.join(parts)}".rstrip())
