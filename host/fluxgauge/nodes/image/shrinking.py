"""Makes the firmware's source smaller before it is compiled, with no change to what it does.

A board loads all of its bytecode into memory, and every distinct name with it. So constants are
written in where they are used, what only the host needs is left out, and names are shortened.
"""

import ast
import asyncio
import hashlib
import io
import itertools
import socket
import ssl
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping

from .bundling import Trees

# What the firmware handles and does not define. The board's own are named by the simulated board.
_LIBRARY = (
    *(str, bytearray, int, list, dict, set, OSError, io.FileIO, socket.socket, ssl.SSLContext),
    *(asyncio.Event, asyncio.Task, asyncio.StreamReader, asyncio.StreamWriter, hashlib.sha256()),
)


def _defined(statement: ast.stmt) -> str | None:
    match statement:
        case ast.FunctionDef(name=name) | ast.Assign(targets=[ast.Name(id=name)]):
            return name
    return None


def _words(tree: ast.AST) -> Iterator[str]:
    """Each name that it uses or defines."""
    for node in ast.walk(tree):
        for key in ("id", "attr", "name", "arg"):
            if isinstance(word := getattr(node, key, None), str):
                yield word


def words_in(sources: Collection[str]) -> set[str]:
    return {word for text in sources for word in _words(ast.parse(text))}


class _WithoutTypes(ast.NodeTransformer):
    def visit_If(self, node: ast.If) -> ast.AST | None:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        return None if _defined(node) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_AnnAssign(self, node: ast.AnnAssign) -> ast.AST:
        return ast.Assign([node.target], node.value, lineno=0) if node.value else ast.Pass()

    def visit_arg(self, node: ast.arg) -> ast.arg:
        return ast.arg(node.arg)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef):
            node.returns = None
        return super().generic_visit(node)


def _literal(value: ast.expr, known: Mapping[str, object]) -> object:
    """An integer or a text that needs nothing but `known` to work out, or else None."""
    parts = (ast.Constant, ast.BinOp, ast.UnaryOp, ast.operator, ast.unaryop, ast.Name, ast.Load)
    if not all(isinstance(node, parts) for node in ast.walk(value)):
        return None
    if not set(_words(value)) <= known.keys():
        return None
    found = eval(ast.unparse(value), {"__builtins__": {}}, dict(known))  # our own arithmetic
    return found if type(found) in (int, str) else None


class _WithConstants(ast.NodeTransformer):
    """`own` are a module's constants by name, and `others` those of each module by its name."""

    def __init__(
        self, own: Mapping[str, object], others: Mapping[str, Mapping[str, object]]
    ) -> None:
        self._own, self._others = dict(own), others

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST:
        theirs = self._others.get((node.module or "").rpartition(".")[2], {})
        self._own |= {one.name: theirs[one.name] for one in node.names if one.name in theirs}
        node.names = [one for one in node.names if one.name not in theirs]
        return node if node.names else ast.Pass()

    def visit_Name(self, node: ast.Name) -> ast.AST:
        known = isinstance(node.ctx, ast.Load) and node.id in self._own
        return ast.parse(repr(self._own[node.id]), mode="eval").body if known else node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        theirs = self._others.get(ast.unparse(node.value), {})
        if node.attr in theirs:
            return ast.parse(repr(theirs[node.attr]), mode="eval").body
        return self.generic_visit(node)


def _write_constants_in(trees: Trees) -> None:
    found: dict[str, dict[str, object]] = {path: {} for path in trees}
    for path, tree in trees.items():
        for one in tree.body:
            name = _defined(one)
            if name and name.isupper() and isinstance(one, ast.Assign):
                value = _literal(one.value, found[path])
                found[path] |= {} if value is None else {name: value}
    # A module is known here by its last name, so only one that has that name to itself counts.
    stems = {path: path.removesuffix(".py").rpartition("/")[2] for path in trees}
    counts = Counter(stems.values())
    others = {stem: found[path] for path, stem in stems.items() if counts[stem] == 1}
    for path, tree in trees.items():
        _WithConstants(found[path], others).visit(tree)


def _drop_unused(trees: Trees, keep: Collection[str]) -> None:
    """Functions, constants and imports at the top of a module, which nothing names."""
    while True:
        named = Counter(word for tree in trees.values() for word in _words(tree))
        defined = Counter(_defined(one) for tree in trees.values() for one in tree.body)
        before = named.total()
        for tree in trees.values():
            own = Counter(_words(tree))
            for one in tree.body:
                if isinstance(one, ast.Import | ast.ImportFrom):
                    one.names = [alias for alias in one.names if own[alias.name] > 1]
            tree.body = [
                one
                for one in tree.body
                if getattr(one, "names", True)
                and (not (name := _defined(one)) or name in keep or named[name] > defined[name])
            ]
        if sum(1 for tree in trees.values() for _ in _words(tree)) == before:
            return


def _rename(tree: ast.AST, names: Mapping[str, str], keys: Collection[str]) -> None:
    for node in ast.walk(tree):
        for key in keys:
            if (word := getattr(node, key, "")) in names:
                setattr(node, key, names[word])
        if isinstance(node, ast.Global):
            node.names = [names.get(word, word) for word in node.names]


def _hide_own_attributes(trees: Trees, keep: Collection[str]) -> None:
    """Makes private each attribute that only the firmware defines, and that no text names."""
    own, others = set(), {*keep, *(word for kind in _LIBRARY for word in dir(kind))}
    for tree in trees.values():
        modules = {
            a.name for one in ast.walk(tree) if isinstance(one, ast.Import) for a in one.names
        }
        others |= {_defined(one) or getattr(one, "name", "") for one in tree.body}
        for node in ast.walk(tree):
            match node:
                case ast.ClassDef(body=body):
                    own |= {one.name for one in body if hasattr(one, "name")}
                case ast.Attribute(value=ast.Name(id="self"), attr=word, ctx=ast.Store()):
                    own.add(word)
                case ast.Attribute(value=ast.Name(id=owner), attr=word) if owner in modules:
                    others.add(word)
                case ast.Constant(value=str(word)):
                    others.add(word)
    hidden = {word: f"_own_{word}" for word in own - others if word[0] != "_"}
    for tree in trees.values():
        _rename(tree, hidden, ("attr",))
        for one in tree.body:
            for method in one.body if isinstance(one, ast.ClassDef) else ():
                if isinstance(method, ast.FunctionDef | ast.AsyncFunctionDef):
                    method.name = hidden.get(method.name, method.name)


def _shorten_private_names(trees: Trees, keep: Collection[str]) -> None:
    """Modules reuse the same few short names, except where they share a name or a base class."""
    homes: dict[str, set[str | None]] = defaultdict(set)
    for path, tree in trees.items():
        classes = [one for one in tree.body if isinstance(one, ast.ClassDef)]
        imported = {
            a.name for one in tree.body if isinstance(one, ast.ImportFrom) for a in one.names
        }
        inherits = any(ast.unparse(base) in imported for one in classes for base in one.bases)
        for word in _words(tree):
            if word[0] == "_" and word[-1] != "_" and word not in keep:
                homes[word] |= {path, None} if inherits else {path}
    shared = {word: f"_{n}" for n, word in enumerate(w for w in homes if len(homes[w]) > 1)}
    for path, tree in trees.items():
        own = {
            w: f"_{n}" for n, w in enumerate((w for w in homes if homes[w] == {path}), len(shared))
        }
        _rename(tree, own | shared, ("id", "attr", "name", "arg"))


def _shorten_parameters(trees: Trees, keep: Collection[str]) -> None:
    every = [node for tree in trees.values() for node in ast.walk(tree)]
    fixed = {"self", *keep, *(node.arg for node in every if isinstance(node, ast.keyword))}
    for tree in trees.values():
        bodies = (one.body if isinstance(one, ast.ClassDef) else [one] for one in tree.body)
        for one in itertools.chain.from_iterable(bodies):
            if isinstance(one, ast.FunctionDef | ast.AsyncFunctionDef):
                given = dict.fromkeys(n.arg for n in ast.walk(one) if isinstance(n, ast.arg))
                names = {word: f"_p{n}" for n, word in enumerate(given) if word not in fixed}
                _rename(one, names, ("id", "arg"))


def shrunk(sources: Mapping[str, str], keep: Collection[str]) -> Trees:
    """`keep` are the names that other code uses. That code must pass no argument by keyword."""
    trees: Trees = {path: _WithoutTypes().visit(ast.parse(text)) for path, text in sources.items()}
    _write_constants_in(trees)
    _drop_unused(trees, keep)
    _hide_own_attributes(trees, keep)
    _shorten_private_names(trees, keep)
    _shorten_parameters(trees, ())
    return trees
