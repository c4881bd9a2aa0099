"""Joins the modules that a node always loads into one, since each module costs some 400 bytes.

Each leaves a stand-in that imports its names from the bundle. A running node loads almost none of
those. They serve the modules that stay apart, and the simulated board.
"""

import ast
import importlib.util
from collections.abc import Collection, Iterator
from typing import Any

Trees = dict[str, ast.Module]  # by path
BUNDLE = "fluxgauge_node.all"

_Source = tuple[str, str | None]  # a module, and one of its names or else the module itself


def _dotted(path: str) -> str:
    return path.removesuffix(".py").removesuffix("/__init__").replace("/", ".")


def _top_names(tree: ast.Module) -> Iterator[str]:
    for one in tree.body:
        if isinstance(one, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield one.name
        elif isinstance(one, ast.Assign):
            yield from (n.id for t in one.targets for n in ast.walk(t) if isinstance(n, ast.Name))


class _Bundle:
    def __init__(self, trees: Trees, apart: Collection[str]) -> None:
        self._trees, self._apart = trees, apart
        self.paths = {_dotted(path): path for path in trees}
        self.members: list[str] = []
        self.flat: dict[_Source, str] = {}

    def imported(self, module: str, node: ast.ImportFrom) -> Iterator[tuple[str, _Source]]:
        package = self.paths[module].rpartition("/")[0].replace("/", ".")
        home = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
        for alias in node.names:
            whole = f"{home}.{alias.name}"
            yield alias.name, (whole, None) if whole in self.paths else (home, alias.name)

    def add(self, module: str) -> None:
        """With all that it imports at its top, and after those."""
        if module in self.members or module in self._apart or module not in self.paths:
            return
        tree = self._trees[self.paths[module]]
        for one in tree.body:
            for _, (home, _) in (
                self.imported(module, one) if isinstance(one, ast.ImportFrom) else ()
            ):
                self.add(home)
        self.members.append(module)
        classes = {one.name for one in tree.body if isinstance(one, ast.ClassDef)}
        for name in _top_names(tree):
            # A class keeps its name for error messages. The others reuse those of private
            # attributes, which cannot meet a local variable.
            kept = name in classes and name not in self.flat.values()
            self.flat.setdefault((module, name), name if kept else f"_{len(self.flat)}")


class _Flattened(ast.NodeTransformer):
    """Rewrites one module to live in the bundle."""

    def __init__(self, bundle: _Bundle, module: str) -> None:
        self._bundle, self._module = bundle, module
        self._sources: dict[str, _Source] = {
            name: (home, name) for home, name in bundle.flat if home == module and name
        }
        self._locals: frozenset[str] = frozenset()

    def visit_ImportFrom(self, node: ast.ImportFrom) -> Any:
        left: list[ast.stmt] = []
        for name, (home, own) in self._bundle.imported(self._module, node):
            if home in self._bundle.members:
                self._sources[name] = home, own
            else:
                package = home if own else home.rpartition(".")[0]
                left.append(ast.ImportFrom(package, [ast.alias(name)], 0))
        return left or ast.Pass()

    def _function(self, node: ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda) -> ast.AST:
        outer, inner = self._locals, list(ast.walk(node))
        self._locals |= {one.arg for one in inner if isinstance(one, ast.arg)}
        self._locals |= {
            n.id for n in inner if isinstance(n, ast.Name) and type(n.ctx) is ast.Store
        }
        self.generic_visit(node)
        self._locals = outer
        return node

    visit_FunctionDef = visit_AsyncFunctionDef = visit_Lambda = _function

    def _source(self, node: ast.AST) -> _Source | None:
        named = isinstance(node, ast.Name) and node.id not in self._locals
        return self._sources.get(node.id) if named and isinstance(node, ast.Name) else None

    def visit_Name(self, node: ast.Name) -> ast.AST:
        source = self._source(node)
        return ast.Name(self._bundle.flat[source], node.ctx) if source else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (source := self._source(node.value)) and source[1] is None:
            return ast.Name(self._bundle.flat[source[0], node.attr], node.ctx)
        return self.generic_visit(node)


def bundled(trees: Trees, roots: Collection[str], apart: Collection[str]) -> Trees:
    """`roots` go into the bundle with all that they import, but for those that stay `apart`."""
    bundle, result = _Bundle(trees, apart), dict(trees)
    for root in roots:
        bundle.add(root)
    body: list[ast.stmt] = []
    for module in bundle.members:
        path = bundle.paths[module]
        if "." in module:  # a package's own file is imported before the bundle can be
            own = [f"{flat} as {n}" for (home, n), flat in bundle.flat.items() if home == module]
            result[path] = ast.parse(f"from {BUNDLE} import {', '.join(own)}" if own else "")
        tree = _Flattened(bundle, module).visit(ast.parse(ast.unparse(trees[path])))
        for one in tree.body:
            if isinstance(one, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
                one.name = bundle.flat[module, one.name]
        body += tree.body
    return result | {BUNDLE.replace(".", "/") + ".py": ast.Module(body, [])}
