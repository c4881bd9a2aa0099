"""Programs that were written against a release keep working, and the code keeps its shape."""

import graphlib
import importlib
import inspect
import re
from pathlib import Path

import grimp
import pytest

from support.interface import MODULES, commands, interface

FOLDER = Path(__file__).parent
ROOT = FOLDER.parents[1]
PACKAGES = ("fluxgauge", "fluxgauge_protocol", "fluxgauge_node", "fluxgauge_simboard")


def listed(path):
    lines = (line.split(" =") for line in path.read_text().splitlines())
    return {name: parts.split() for name, parts in lines}


@pytest.mark.parametrize("release", sorted(FOLDER.glob("[0-9]*.txt")), ids=lambda path: path.stem)
def test_what_a_release_offered_is_still_there_and_nothing_new_is_required(release):
    now = interface()
    for name, parts in listed(release).items():
        assert name in now
        # A keyword may come to be taken by position too.
        now[name] = [p.partition(":")[2] if p.partition(":")[2] in parts else p for p in now[name]]
        assert [p for p in parts if p not in now[name] and p + "?" not in now[name]] == [], name
        added = set(now[name]) - set(parts)
        assert [p for p in added if not p.endswith("?") and not p.startswith(("-", "*"))] == [], (
            name
        )


def test_the_interface_grows_only_on_purpose():
    """After adding to it, run `make interface`."""
    assert interface() == listed(FOLDER / "current.txt")


@pytest.mark.parametrize("module", MODULES)
def test_each_public_function_documents_its_parameters(module):
    module = importlib.import_module(module)
    for function in filter(inspect.isfunction, (getattr(module, n) for n in module.__all__)):
        named = re.findall(r"^    \**(\w+):", inspect.getdoc(function) or "", re.M)
        assert set(inspect.signature(function).parameters) <= set(named), function.__name__


@pytest.mark.parametrize("group", ["", *sorted({n.split()[0] for n, _ in commands() if " " in n})])
def test_help_gives_each_command_one_whole_line_in_80_columns(cli, monkeypatch, group):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli(*group.split(), "--help").out.splitlines()
    assert max(map(len, lines)) <= 80
    for name, command in commands():
        if name.rpartition(" ")[0] == group:
            summary = command.help.partition("\n\n")[0]
            assert [name.split()[-1], summary] in [line.split(None, 1) for line in lines]


def test_the_shell_completes_commands(cli, monkeypatch):
    monkeypatch.setenv("_FLUXGAUGE_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", "fluxgauge node in")
    monkeypatch.setenv("COMP_CWORD", "2")
    assert cli().out.split() == ["install"]


def test_no_modules_or_packages_import_one_another_in_a_circle():
    graph = grimp.build_graph(*PACKAGES, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    imports = {module: found - {"fluxgauge"} for module, found in imports.items()}  # its version
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports)


def test_no_folder_of_source_has_more_than_20_modules():
    folders = [
        path.parent
        for top in ("host", "protocol", "firmware", "dashboards")
        for path in (ROOT / top).rglob("__init__.py")
    ]
    counts = {
        str(folder.relative_to(ROOT)): len(list(folder.glob("[!_]*.py"))) for folder in folders
    }
    assert {folder: count for folder, count in counts.items() if count > 20} == {}
